//! The JSON Schema of the config, with which editors complete and explain keys.

use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::Config;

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
        schema
    }
}
