//! `wptd plan`

use serde_json::json;

use super::work::WorkArgs;
use super::{ConfigArgs, print};
use crate::channel_file::MAX_GAINS;
use crate::config::ChannelModel;
use crate::error::{Error, Result};
use crate::study::outlook::{Outlook, Rooms};
use crate::unused::{self, Purpose};
use crate::world::room::FileSummary;

const USUAL_ROOMS: u32 = 100;

/// Work out whether the best plan keeps every device running for ever
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// How many rooms to draw from a generated channel
    #[arg(long, value_name = "N", default_value_t = USUAL_ROOMS, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    rooms: u32,
    #[command(flatten)]
    work: WorkArgs,
    /// Write one JSON object instead of text
    #[arg(long)]
    json: bool,
}

pub(super) fn run(mut args: Args) -> Result<()> {
    args.config.settings.push("power.sharing=time".into());
    let config = args.config.load()?;
    FileSummary::of(&config)?.log();
    unused::log(&config, Purpose::Plan);
    if config.simulation.channel.model == ChannelModel::File && args.rooms != USUAL_ROOMS {
        tracing::warn!("--rooms is not used, as the channel comes from a file");
    }
    let gains = args.rooms as usize * config.devices.len() * config.radio.antennas * config.air.subchannels;
    if config.simulation.channel.model != ChannelModel::File && gains > MAX_GAINS {
        let most = (MAX_GAINS * args.rooms as usize / gains).max(1);
        return Err(Error::Input(format!(
            "--rooms: {} rooms of this size hold over {MAX_GAINS} gains; use at most {most}",
            args.rooms
        )));
    }
    let rooms = Rooms::of(&config, args.rooms, args.work.seed)?;
    let outlook = args.work.pool()?.install(|| Outlook::of(&config, &rooms));
    print(&if args.json { format!("{}\n", json!(outlook)) } else { outlook.to_string() })
}
