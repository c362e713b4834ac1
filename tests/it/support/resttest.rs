//! Replays apiman's test plans. A plan lists `.resttest` files, each a request and what its reply must hold.

use std::collections::HashMap;
use std::path::Path;

use regex::{Captures, Regex};
use serde_json::Value;

use super::{Reply, basic, send};

pub(crate) struct Replay<'a> {
    /// The folder that a plan's paths start from.
    pub(crate) root: &'a Path,
    /// The base URL for a step, by its `endpoint`.
    pub(crate) base: &'a dyn Fn(&str) -> String,
    /// What to send for a password in a plan, where those are too short for us.
    pub(crate) password: &'a dyn Fn(&str) -> String,
    pub(crate) variables: HashMap<String, String>,
}

impl Replay<'_> {
    /// Each step's file, with what differed if anything did.
    pub(crate) fn plan(&mut self, file: &Path) -> Vec<(String, Result<(), String>)> {
        let plan = Regex::new(r"(?s)<!--.*?-->")
            .unwrap()
            .replace_all(&std::fs::read_to_string(file).unwrap(), "")
            .into_owned();
        let (mut outer, mut results) = ([None, None], Vec::new());
        for tag in
            Regex::new(r#"<(testPlan|testGroup|test)\b((?:"[^"]*"|[^>])*)>([^<]*)"#).unwrap().captures_iter(&plan)
        {
            let endpoint = tag[2].split_once("endpoint=\"").map(|(_, rest)| rest.split('"').next().unwrap().to_owned());
            match &tag[1] {
                "test" => {
                    let endpoint = endpoint.or(outer[1].clone()).or(outer[0].clone()).unwrap_or_default();
                    results.push((tag[3].trim().to_owned(), self.step(tag[3].trim(), &endpoint)));
                }
                level => outer[usize::from(level == "testGroup")] = endpoint,
            }
        }
        results
    }

    fn step(&mut self, file: &str, endpoint: &str) -> Result<(), String> {
        let text = std::fs::read_to_string(self.root.join(file)).unwrap().replace("\r\n", "\n");
        let variable = |found: &Captures| {
            self.variables.get(&found[1]).cloned().or(found.get(2).map(|it| it.as_str().into())).unwrap_or_default()
        };
        let text = Regex::new(r"\$\{([^}:]+)(?::([^}]*))?\}").unwrap().replace_all(&text, variable).replace("@{", "${");
        let (request, expected) = text.split_once("\n----\n").unwrap();
        let (line, mut headers, body) = parts(request);
        let mut words = line.split_whitespace();
        let (method, path) = (words.next().unwrap(), words.next().unwrap());
        let login =
            words.next().and_then(|login| login.split_once('/')).map(|(user, it)| basic(user, &(self.password)(it)));
        headers.retain(|(name, _)| !name.starts_with("X-RestTest-"));
        if !headers.iter().any(|(name, _)| *name == "Authorization") {
            headers.extend(login.as_deref().map(|value| ("authorization", value)));
        }
        // apiman's client ends each line of a body with a line break, and names the charset.
        let body = if body.is_empty() { String::new() } else { format!("{body}\n") };
        let media_type =
            headers.iter_mut().find(|(name, value)| *name == "Content-Type" && *value == "application/json");
        media_type.into_iter().for_each(|(_, value)| *value = "application/json; charset=UTF-8");
        let reply = send(method, &((self.base)(endpoint) + path), &headers, body);
        self.compare(expected, &reply)
            .map_err(|problem| format!("{problem}; the reply: {} {:.400}", reply.status, reply.body))
    }

    fn compare(&mut self, expected: &str, reply: &Reply) -> Result<(), String> {
        let (status, headers, body) = parts(expected);
        if status.trim() != reply.status.to_string() {
            return Err(format!("expected the status {status}"));
        }
        let json =
            serde_json::from_str::<Value>(&reply.body).ok().filter(|_| reply.header("content-type").contains("json"));
        for (name, value) in &headers {
            if let Some(variable) = name.strip_prefix("X-RestTest-BindTo-") {
                let pointer = format!("/{}", value.replace(['.', '['], "/").replace(']', ""));
                let found =
                    json.as_ref().and_then(|json| json.pointer(&pointer)).ok_or(format!("expected a field {value}"))?;
                self.variables.insert(variable.into(), found.as_str().map_or(found.to_string(), Into::into));
            } else if !name.starts_with("X-RestTest-")
                && reply.header(name) != value.replace("http://localhost:7654", super::echo())
            {
                return Err(format!("expected the header {name}: {value}, not {}", reply.header(name)));
            }
        }
        let squeezed = |text: &str| text.split_whitespace().collect::<String>();
        let matches =
            |pattern: &str, text: &str| Regex::new(&format!("(?s)^(?:{pattern})$")).is_ok_and(|it| it.is_match(text));
        match (json, body.trim()) {
            (_, "") => Ok(()),
            (Some(json), _) => holds(
                &json,
                &serde_json::Deserializer::from_str(body)
                    .into_iter()
                    .next()
                    .unwrap()
                    .map_err(|error| error.to_string())?,
                "",
                &mut HashMap::new(),
            ),
            (_, body)
                if headers.iter().any(|(name, _)| *name == "X-RestTest-RegexMatching")
                    && matches(body, reply.body.trim()) =>
            {
                Ok(())
            }
            (_, body) if matches(&regex::escape(&squeezed(body)).replace(r"\*", ".*"), &squeezed(&reply.body)) => {
                Ok(())
            }
            _ => Err("expected another body".into()),
        }
    }
}

/// The first line, the headers and the body.
fn parts(text: &str) -> (&str, Vec<(&str, &str)>, &str) {
    let (head, body) = text.split_once("\n\n").unwrap_or((text, ""));
    let mut lines = head.lines();
    let first = lines.next().unwrap();
    (
        first,
        lines.filter_map(|line| line.split_once(':')).map(|(name, value)| (name.trim(), value.trim())).collect(),
        body,
    )
}

/// What is expected is a part of what came. Lists of objects match in any order, and fields named `id` are skipped.
fn holds(found: &Value, expected: &Value, place: &str, seen: &mut HashMap<String, Value>) -> Result<(), String> {
    let same = match (found, expected) {
        (_, Value::String(any)) if any == "*" => true,
        (_, Value::String(name)) if name.starts_with("CORRELATE_VALUE_") => {
            seen.entry(name.clone()).or_insert(found.clone()) == found
        }
        (Value::Object(_), Value::Object(fields)) => {
            return fields.iter().filter(|(name, _)| *name != "id").try_for_each(|(name, value)| {
                let key = if place.ends_with("headers") && found.get(name).is_none() {
                    name.to_lowercase()
                } else {
                    name.clone()
                };
                holds(&found[&key], value, &format!("{place}.{name}"), seen)
            });
        }
        (Value::Array(all), Value::Array(wanted)) if all.len() == wanted.len() => {
            let mut left: Vec<&Value> = all.iter().collect();
            return wanted.iter().try_for_each(|item| {
                let first = holds(left[0], item, &format!("{place}[]"), &mut seen.clone());
                let at = left.iter().position(|candidate| holds(candidate, item, place, &mut seen.clone()).is_ok());
                at.map_or(first, |at| holds(left.remove(at), item, place, seen))
            });
        }
        // apiman's own comparison takes a number and its text for the same.
        (Value::Number(number), Value::String(text)) => number.to_string() == *text,
        _ => found == expected,
    };
    same.then_some(())
        .ok_or_else(|| format!("expected {place} to be {:.200}, not {:.200}", expected.to_string(), found.to_string()))
}
