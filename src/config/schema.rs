//! The JSON Schema of the config, with which editors complete and explain keys.

use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::{Config, unit_of};

/// A quantity starts with a figure. Only the loader knows the units.
const QUANTITY: &str = "^\\s*[-+\u{2212}\u{2013}]?\\.?[0-9]";

impl Config {
    pub fn schema() -> Value {
        // Draft 7 is the newest that all the common editors understand.
        let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
        let mut schema = settings.into_generator().into_root_schema_for::<Config>().to_value();
        schema["title"] = json!("wptd config");
        // What the loader takes besides the types.
        schema["allowComments"] = json!(true);
        schema["allowTrailingCommas"] = json!(true);
        schema["properties"]["http"]["type"] = json!(["object", "null"]);
        schema["properties"]["$schema"] =
            json!({ "description": "Where an editor finds this schema. wptd ignores it.", "type": "string" });
        allow_quantities(&mut schema, false);
        schema
    }
}

/// Lets a text stand for each number that has a unit, or that lies in a key that has one.
fn allow_quantities(schema: &mut Value, has_unit: bool) {
    let Some(keywords) = schema.as_object_mut() else { return };
    for (keyword, inner) in keywords.iter_mut() {
        match (keyword.as_str(), inner) {
            ("properties", Value::Object(keys)) => keys.iter_mut().for_each(|(key, schema)| {
                allow_quantities(schema, key == "harvester" || unit_of(key).is_some());
            }),
            ("anyOf", Value::Array(all)) => {
                all.iter_mut().for_each(|schema| allow_quantities(schema, has_unit))
            }
            ("items", schema) => allow_quantities(schema, has_unit),
            _ => {}
        }
    }
    let mut types = match keywords.get("type") {
        Some(Value::Array(types)) => types.clone(),
        one => one.into_iter().cloned().collect(),
    };
    if has_unit && types.iter().any(|name| name == "number" || name == "integer") {
        types.push(json!("string"));
        schema["type"] = types.into();
        schema["pattern"] = json!(QUANTITY);
    }
}
