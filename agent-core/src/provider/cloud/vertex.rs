use super::{Site, check_region, extend, misconfigured, variable};
use crate::model::ModelError;
use crate::provider::Protocol;
use crate::provider::http::{Config, parse_base};

pub(super) async fn locate(config: &Config) -> Result<Site, ModelError> {
    let is_claude = config.vendor.protocol == Protocol::Anthropic;
    // Anthropic's SDK has variables of its own, which come first for its models.
    let setting = |given: &Option<String>, anthropic, google| {
        let for_claude = || variable(anthropic).filter(|_| is_claude);
        given.clone().or_else(for_claude).or_else(|| variable(google))
    };
    let region = setting(&config.region, "CLOUD_ML_REGION", "GOOGLE_CLOUD_LOCATION");
    let region = region.as_deref().unwrap_or("global");
    check_region(region)?;
    let mut base = parse_base(&config.base_url.clone().unwrap_or_else(|| origin(region)))?;
    if base.path() == "/" {
        extend(&mut base, [if is_claude { "v1" } else { "v1beta1" }]);
    }

    // A key belongs to a project, so Gemini needs none to be named beside it.
    let has_key = config.api_key.is_some() && !is_claude;
    let project =
        match setting(&config.project, "ANTHROPIC_VERTEX_PROJECT_ID", "GOOGLE_CLOUD_PROJECT") {
            _ if has_key => config.project.clone(),
            Some(project) => Some(project),
            None => Some(project_of_credentials(config, &base).await?),
        };
    if let Some(project) = project {
        if project.trim_matches('.').is_empty() {
            return Err(misconfigured("the project's name is empty"));
        }
        extend(&mut base, ["projects", &project, "locations", region]);
    }
    extend(&mut base, ["publishers", if is_claude { "anthropic" } else { "google" }]);
    Ok(Site { base, signing: None })
}

fn origin(region: &str) -> String {
    match region {
        "global" => "https://aiplatform.googleapis.com".into(),
        "us" | "eu" => format!("https://aiplatform.{region}.rep.googleapis.com"),
        _ => format!("https://{region}-aiplatform.googleapis.com"),
    }
}

async fn project_of_credentials(
    config: &Config,
    base: &reqwest::Url,
) -> Result<String, ModelError> {
    config.check_privacy(base)?;
    if let Some(credentials) = config.credentials()
        && let Some(project) = &credentials.0.grant().await?.project
    {
        return Ok(project.clone());
    }
    Err(misconfigured("there is no project: set GOOGLE_CLOUD_PROJECT, or give one with `project`"))
}
