//! The simulated world: what lies behind the virtual radio, the stand-in radios and studies.

pub mod battery;
pub mod harvester;
pub mod propagation;

/// The generator behind every seeded draw. Its stream is fixed by its definition, so seeds keep their meaning.
pub type SeededRng = rand_xoshiro::Xoshiro256PlusPlus;
