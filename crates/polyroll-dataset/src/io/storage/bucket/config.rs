//! The endpoint, the region and the keys, from where the AWS command line finds them.

use std::collections::HashMap;
use std::path::PathBuf;

use crate::runtime::Error;

/// The settings of one section of a file. One that is nested has a name such as `s3.endpoint_url`.
type Section = HashMap<String, String>;

/// Where the keys come from.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Source {
    Given {
        id: String,
        secret: String,
        token: Option<String>,
    },
    /// A program prints them. It has a name for messages, since its arguments may be secret.
    Process {
        name: String,
        arguments: Vec<String>,
    },
    /// A service hands them out, which these options of `object_store` describe. It is the machine's
    /// metadata service if they describe no other.
    Service(Vec<(&'static str, String)>),
    /// There are none, for this cause.
    Nowhere(&'static str),
}

pub(super) struct Config {
    /// `None` for Amazon's own.
    pub(super) endpoint: Option<reqwest::Url>,
    /// Whether the bucket's name goes before the endpoint's host, and not after it.
    pub(super) is_virtual: bool,
    pub(super) region: String,
    pub(super) certificates: Option<PathBuf>,
    pub(super) keys: Source,
}

/// Returns the value of a variable of the environment, unless it is empty.
type Variables<'a> = &'a dyn Fn(&str) -> Option<String>;

fn parse(text: &str) -> HashMap<String, Section> {
    let (mut all, mut section, mut parent) = (HashMap::<_, Section>::new(), String::new(), "");
    for line in text.trim_start_matches('\u{feff}').lines() {
        if let Some((name, _)) = line.trim().strip_prefix('[').and_then(|it| it.split_once(']')) {
            section = Vec::from_iter(name.split_whitespace()).join(" ").replace(['"', '\''], "");
            all.entry(section.clone()).or_default();
            parent = "";
        } else if let Some((name, value)) = line.split_once('=')
            && !line.trim().starts_with(['#', ';'])
        {
            let (name, value) = (name.trim(), value.trim());
            let is_nested = !parent.is_empty() && line.starts_with(char::is_whitespace);
            let full = if is_nested { format!("{parent}.{name}") } else { name.into() };
            if !is_nested {
                parent = if value.is_empty() { name } else { "" };
            }
            if !value.is_empty() {
                all.entry(section.clone()).or_default().insert(full.to_lowercase(), value.into());
            }
        }
    }
    all
}

/// Reads the file that `variable` names, or else the one of this name under `~/.aws`.
fn read(
    variables: Variables,
    variable: &str,
    name: &str,
) -> Result<HashMap<String, Section>, Error> {
    let named = variables(variable).unwrap_or_else(|| format!("~/.aws/{name}"));
    let path = match named.strip_prefix("~/") {
        Some(rest) => variables("HOME").map(|home| PathBuf::from(home).join(rest)),
        None => Some(named.into()),
    };
    let Some(path) = path.filter(|path| path.is_file()) else { return Ok(HashMap::new()) };
    let bytes = std::fs::read(&path).map_err(|error| Error::io(path, error))?;
    Ok(parse(&String::from_utf8_lossy(&bytes)))
}

/// The chosen profile's settings from both files.
struct Profile {
    name: String,
    settings: Section,
}

impl Profile {
    fn read(variables: Variables) -> Result<Self, Error> {
        let named = variables("AWS_PROFILE").or_else(|| variables("AWS_DEFAULT_PROFILE"));
        let name = named.clone().unwrap_or_else(|| "default".into());
        let mut config = read(variables, "AWS_CONFIG_FILE", "config")?;
        let sections = [
            config.remove("default").filter(|_| name == "default"),
            config.remove(&format!("profile {name}")),
            read(variables, "AWS_SHARED_CREDENTIALS_FILE", "credentials")?.remove(&name),
        ];
        if named.is_some() && sections.iter().all(Option::is_none) {
            let cause = format!("AWS_PROFILE names {name:?}, but AWS's files have no such profile");
            return Err(Error::usage(cause));
        }
        let mut settings = Section::from_iter(sections.into_iter().flatten().flatten());
        let services = settings.get("services").map(|it| format!("services {it}"));
        settings.extend(services.and_then(|it| config.remove(&it)).unwrap_or_default());
        Ok(Self { name, settings })
    }

    fn get(&self, name: &str) -> Option<String> {
        self.settings.get(name).cloned()
    }
}

/// Returns the keys that a place gives under these names, if it gives any.
fn given(get: Variables, [id, secret, token]: [&str; 3]) -> Result<Option<Source>, Error> {
    let lacks = |has, other| Err(Error::usage(format!("{has} is set, but {other} is not")));
    match (get(id), get(secret)) {
        (Some(id), Some(secret)) => Ok(Some(Source::Given { id, secret, token: get(token) })),
        (Some(_), None) => lacks(id, secret),
        (None, Some(_)) => lacks(secret, id),
        (None, None) => Ok(None),
    }
}

fn is_true(value: Option<String>) -> bool {
    value.is_some_and(|it| it.eq_ignore_ascii_case("true"))
}

fn keys(variables: Variables, profile: &Profile) -> Result<Source, Error> {
    // Returns the service that these options describe, if the environment has all of them.
    let service = |names: &[&'static str]| {
        let option = |&name: &&'static str| Some((name, variables(&name.to_uppercase())?));
        names.iter().map(option).collect::<Option<_>>().map(Source::Service)
    };
    let words = |text: &str| text.split(' ').map(String::from).collect::<Vec<_>>();
    let names = ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"];
    if let Some(keys) = given(variables, names)? {
        return Ok(keys);
    }
    // Taking a role and signing on are left to the command line, which keeps their sessions.
    if ["role_arn", "sso_session", "sso_start_url", "login_session"]
        .iter()
        .any(|it| profile.get(it).is_some())
    {
        let name = "aws configure export-credentials";
        let arguments = [words(name), words("--format process --profile")].concat();
        let arguments = arguments.into_iter().chain([profile.name.clone()]).collect();
        return Ok(Source::Process { name: format!("`{name}`"), arguments });
    }
    if let Some(keys) = service(&["aws_web_identity_token_file", "aws_role_arn"]) {
        return Ok(keys);
    }
    let names = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"];
    if let Some(keys) = given(&|name| profile.get(name), names)? {
        return Ok(keys);
    } else if let Some(command) = profile.get("credential_process") {
        let arguments = vec!["sh".into(), "-c".into(), command];
        return Ok(Source::Process { name: "the profile's credential_process".into(), arguments });
    }
    let container = service(&["aws_container_credentials_relative_uri"]).or_else(|| {
        service(&["aws_container_credentials_full_uri", "aws_container_authorization_token_file"])
    });
    if container.is_none() && variables("AWS_CONTAINER_CREDENTIALS_FULL_URI").is_some() {
        let cause =
            "AWS_CONTAINER_CREDENTIALS_FULL_URI needs AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE here";
        return Ok(Source::Nowhere(cause));
    }
    let machine = || {
        let address = variables("AWS_EC2_METADATA_SERVICE_ENDPOINT")
            .or_else(|| profile.get("ec2_metadata_service_endpoint"))
            .map(|it| ("aws_metadata_endpoint", it.trim_end_matches('/').into()));
        let is_disabled = is_true(variables("AWS_EC2_METADATA_DISABLED"));
        (!is_disabled).then(|| Source::Service(address.into_iter().collect()))
    };
    Ok(container.or_else(machine).unwrap_or(Source::Nowhere("no keys are set")))
}

fn endpoint(text: &str) -> Result<reqwest::Url, Error> {
    let is_sound = |url: &reqwest::Url| {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().is_none()
            && url.query().is_none()
    };
    // It is not repeated, since what is wrong with it may be a password.
    let cause = "the endpoint (AWS_ENDPOINT_URL, or a profile's endpoint_url) must be of the form \
                 https://host or http://host:port";
    reqwest::Url::parse(text).ok().filter(is_sound).ok_or_else(|| Error::usage(cause))
}

pub(super) fn is_region(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it))
}

impl Config {
    pub(super) fn from_environment() -> Result<Self, Error> {
        let variable = |name: &str| Some(std::env::var(name).ok()?.trim().to_owned());
        Self::new(&|name| variable(name).filter(|value| !value.is_empty()))
    }

    fn new(variables: Variables) -> Result<Self, Error> {
        let profile = Profile::read(variables)?;
        let first = |names: &[&str], settings: &[&str]| {
            let set = names.iter().find_map(|name| variables(name));
            set.or_else(|| settings.iter().find_map(|name| profile.get(name)))
        };
        let ignores = ["AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "ignore_configured_endpoint_urls"];
        let named = first(
            &["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"],
            &["s3.endpoint_url", "endpoint_url"],
        )
        .filter(|_| !is_true(first(&ignores[..1], &ignores[1..])));
        let region = first(&["AWS_REGION", "AWS_DEFAULT_REGION"], &["region"]);
        let region = region.unwrap_or_else(|| "us-east-1".into());
        if !is_region(&region) {
            return Err(Error::usage(format!("{region:?} is no region: set AWS_REGION")));
        }
        Ok(Self {
            endpoint: named.as_deref().map(endpoint).transpose()?,
            is_virtual: profile.get("s3.addressing_style").is_some_and(|it| it == "virtual"),
            region,
            certificates: first(&["AWS_CA_BUNDLE"], &["ca_bundle"]).map(Into::into),
            keys: keys(variables, &profile)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONFIG: &str = "[default]\nregion = eu-north-1\n\
        [profile  work]\n# region = no\nRegion=ap-south-1\nendpoint_url = https://all.example\n\
        services = own\ns3 =\n  addressing_style = virtual\naws_access_key_id = overridden\n\
        [services own]\ndynamodb =\n  endpoint_url = https://other.example\n\
        s3 =\n  endpoint_url = http://s3.example:9000\n\
        [profile role]\nrole_arn = arn\nsource_profile = work\n[bare]\nregion = no";
    const CREDENTIALS: &str =
        "\u{feff}[work]\r\naws_access_key_id = A\r\naws_secret_access_key = b=\r\n";

    fn config(variables: &[(&str, &str)]) -> Result<Config, Error> {
        let home = tempfile::tempdir().unwrap();
        std::fs::create_dir(home.path().join(".aws")).unwrap();
        std::fs::write(home.path().join(".aws/config"), CONFIG).unwrap();
        std::fs::write(home.path().join(".aws/credentials"), CREDENTIALS).unwrap();
        let all = [variables, &[("HOME", home.path().to_str().unwrap())]].concat();
        Config::new(&|name| all.iter().find(|it| it.0 == name).map(|it| it.1.into()))
    }

    fn given(id: &str, secret: &str) -> Source {
        Source::Given { id: id.into(), secret: secret.into(), token: None }
    }

    #[test]
    fn the_environment_comes_before_the_profile() {
        let work = config(&[("AWS_PROFILE", "work")]).unwrap();
        assert_eq!(work.endpoint.unwrap().as_str(), "http://s3.example:9000/");
        assert!(work.region == "ap-south-1" && work.is_virtual && work.keys == given("A", "b="));
        let set = config(&[
            ("AWS_PROFILE", "work"),
            ("AWS_ENDPOINT_URL", "https://set.example"),
            ("AWS_DEFAULT_REGION", "auto"),
            ("AWS_ACCESS_KEY_ID", "C"),
            ("AWS_SECRET_ACCESS_KEY", "d"),
        ])
        .unwrap();
        assert_eq!(set.endpoint.unwrap().as_str(), "https://set.example/");
        assert!(set.region == "auto" && set.keys == given("C", "d"));
    }

    #[test]
    fn the_machine_is_asked_last_and_only_if_that_is_allowed() {
        let usual = config(&[]).unwrap();
        assert!(usual.region == "eu-north-1" && usual.endpoint.is_none());
        assert!(usual.keys == Source::Service(Vec::new()));
        assert!(matches!(
            config(&[("AWS_EC2_METADATA_DISABLED", "True")]).unwrap().keys,
            Source::Nowhere(_)
        ));
        let container = config(&[("AWS_CONTAINER_CREDENTIALS_FULL_URI", "http://127.0.0.1")]);
        assert!(matches!(container.unwrap().keys, Source::Nowhere(_)));
        let Source::Process { arguments, .. } = config(&[("AWS_PROFILE", "role")]).unwrap().keys
        else {
            panic!("a role needs the command line");
        };
        let expected = "aws configure export-credentials --format process --profile role";
        assert_eq!(arguments.join(" "), expected);
    }

    #[test]
    fn what_is_set_wrongly_is_named_but_not_repeated() {
        let error = |variables| config(variables).err().unwrap().to_string();
        assert!(error(&[("AWS_PROFILE", "bare")]).contains("no such profile"));
        assert!(error(&[("AWS_ACCESS_KEY_ID", "C")]).contains("AWS_SECRET_ACCESS_KEY is not"));
        assert!(error(&[("AWS_ENDPOINT_URL", "localhost:9000")]).contains("https://host"));
        assert!(!error(&[("AWS_ENDPOINT_URL", "https://me:hush@host")]).contains("hush"));
    }
}
