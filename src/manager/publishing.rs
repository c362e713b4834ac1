//! Putting APIs and clients on their gateways. The built-in one changes in the same transaction.

use hyper::Method;
use serde_json::{Value, json};

use super::error::{ManagerError, Result};
use super::gateways::Gateway;
use super::model::{Contract, Policy, Version};
use super::place::Kind;
use super::policy_types::PolicyType;
use super::store::{self as stored, Stored};
use super::{ManagerCaller, views};
use crate::db;
use crate::gateway::wire::{ApiBean, ClientBean};
use crate::gateway::{Api, Client, check_owner};
use crate::guard::References;
use crate::identity::{Reader, Writer};

/// The API without its policies.
pub(super) fn bare_api(Version { place, offer, .. }: &Version) -> Api {
    Api {
        organization: place.organization.clone(),
        id: place.id.clone(),
        version: place.version.clone(),
        endpoint: offer.endpoint.clone().unwrap_or_default(),
        endpoint_properties: offer.endpoint_properties.clone(),
        public: offer.public,
        content_type: offer.endpoint_content_type.unwrap_or_default(),
        endpoint_type: offer.endpoint_type.unwrap_or_default(),
        parse_payload: offer.parse_payload,
        max_payload: None,
        keep_keys: offer.disable_keys_strip,
        policies: Vec::new(),
        managed: false,
        publication: Default::default(),
        approved: false,
    }
}

/// Where clients call a published API.
pub(super) fn address_of(store: &mut Reader, caller: &ManagerCaller, api: &Version) -> Result<String> {
    let gateway =
        Gateway::named(store, api.live.gateways.first().ok_or_else(|| ManagerError::wrong_status(Kind::Api))?)?;
    gateway.address(caller, &api.place.at_gateway(), store.node.settings())
}

/// The privilege is checked first, since the error of reading a backend could tell the value of a variable.
pub(super) fn backend_references(
    store: &Reader,
    caller: &ManagerCaller,
    version: &Version,
    refuse: fn(String) -> ManagerError,
) -> Result<References> {
    let api = bare_api(version);
    let settings = store.node.settings();
    caller.check_privilege(api.backend_reads_settings(settings))?;
    api.backend_references(settings).map_err(refuse)
}

pub(super) fn push_api(store: &mut Writer, caller: &ManagerCaller, api: &mut Version, is_checked: bool) -> Result<()> {
    let policies = beans(store, &api.live.policies)?;
    let bean = views::merged(json!(ApiBean::from(bare_api(api))), json!({"apiPolicies": policies}));
    let ids: Vec<String> = api.offer.gateways.iter().map(|link| link.gateway_id.clone()).collect();
    let mut must_push_clients = false;
    for id in &ids {
        let gateway = Gateway::named(store, id)?;
        if !gateway.is_built_in() {
            // apiman's gateway runs the copy of the API's policies that is in each contract.
            must_push_clients = true;
            put(store, caller, &gateway, api, &bean)?;
            continue;
        }
        let approved = api.live.is_approved;
        let local = Api { managed: true, approved, ..Api::try_from(read::<ApiBean>(&bean)?).map_err(refused)? };
        let old = Api::find(store, &local.name())?;
        // If the operator has taken it off the gateway, its contracts there have ended with it.
        must_push_clients |= old.is_none();
        check_owner(true, old.map(|old| old.managed)).map_err(refused)?;
        if is_checked {
            local.check(store).map_err(refused)?;
            if let Some(problem) = local.needs_administrator(store)? {
                return Err(ManagerError::forbidden(format!("Only an administrator may publish this API: {problem}.")));
            }
        }
        local.store(store)?;
    }
    api.live.gateways = ids;
    api.save(store)?;
    for contract in Contract::with_target(store, &api.name())?.iter().filter(|it| must_push_clients && it.is_live) {
        let mut client = stored::version(store, &contract.client)?;
        client.is_active().then(|| push_client(store, caller, &mut client, false)).transpose()?;
    }
    Ok(())
}

/// Each gateway gets the contracts with the APIs that it has.
pub(super) fn push_client(
    store: &mut Writer,
    caller: &ManagerCaller,
    client: &mut Version,
    is_checked: bool,
) -> Result<()> {
    let mut live = Vec::new();
    for contract in stored::contracts(store, &client.place)?.into_iter().filter(|contract| contract.is_live) {
        live.push((stored::version(store, &contract.api)?, stored::version(store, &contract.plan)?, contract));
    }
    let mut ids: Vec<String> = live.iter().flat_map(|(api, ..)| api.live.gateways.clone()).collect();
    ids.sort();
    ids.dedup();
    let place = client.place.clone();
    let own = beans(store, &client.live.policies)?;
    for id in &ids {
        let gateway = Gateway::named(store, id)?;
        let is_palisade = gateway.is_palisade(caller, store.node.settings())?;
        let mut contracts = Vec::new();
        for (api, plan, contract) in live.iter().filter(|(api, ..)| api.live.gateways.contains(id)) {
            let names = json!({"apiOrgId": api.place.organization, "apiId": api.place.id, "apiVersion": api.place.version, "plan": plan.place.id});
            let of_plan = beans(store, &plan.policies)?;
            contracts.push(views::merged(
                names,
                match is_palisade {
                    true => json!({"apiKey": contract.key, "clientPolicies": own, "policies": of_plan}),
                    false => json!({"policies": ([own.clone(), of_plan, beans(store, &api.live.policies)?].concat())}),
                },
            ));
        }
        let bean = json!({"organizationId": place.organization, "clientId": place.id, "version": place.version, "apiKey": client.key, "contracts": contracts});
        if !gateway.is_built_in() {
            put(store, caller, &gateway, client, &bean)?;
            continue;
        }
        let local = Client { managed: true, ..Client::try_from(read::<ClientBean>(&bean)?).map_err(refused)? };
        let ownership = check_owner(true, Client::find(store, &local.name())?.map(|old| old.managed));
        if is_checked {
            ownership.and_then(|()| local.check(store)).map_err(refused)?;
        } else if ownership.is_err() {
            // The operator has replaced the client. That must not keep a contract from being ended.
            continue;
        }
        local.store(store)?;
    }
    withdraw(store, caller, client, &ids)
}

/// Takes a version off all its gateways but those that are `kept`, and stores it.
pub(super) fn withdraw(
    store: &mut Writer,
    caller: &ManagerCaller,
    version: &mut Version,
    kept: &[String],
) -> Result<()> {
    let name = version.place.at_gateway();
    for id in version.live.gateways.iter().filter(|id| !kept.contains(id)) {
        match (Gateway::named(store, id)?, version.place.kind) {
            (gateway, kind) if !gateway.is_built_in() => {
                let path = format!("/{}s/{name}?managed=true", kind.word());
                caller.effects.change(gateway.request(Method::DELETE, &path, None, store.node.settings()), None);
            }
            // The operator may have replaced it since.
            (_, Kind::Api) if Api::find(store, &name)?.is_some_and(|api| api.managed) => _ = Api::retire(store, &name)?,
            (_, Kind::Client) if Client::find(store, &name)?.is_some_and(|it| it.managed) => {
                _ = Client::unregister(store, &name)?
            }
            _ => {}
        }
    }
    version.live.gateways = kept.into();
    version.save(store)
}

fn put(store: &Reader, caller: &ManagerCaller, gateway: &Gateway, version: &Version, bean: &Value) -> Result<()> {
    let path = format!("/{}s", version.place.kind.word());
    let settings = store.node.settings();
    let is_palisade = gateway.is_palisade(caller, settings)?;
    let mark = is_palisade.then(|| json!({"managed": true}));
    let bean = views::merged(bean.clone(), mark.unwrap_or_default());
    let undo =
        gateway.request(Method::DELETE, &format!("{path}/{}?managed=true", version.place.at_gateway()), None, settings);
    let is_new = !version.live.gateways.contains(&gateway.id);
    // They tell that gateway that its operator has not chosen the contracts, and how far the organization is trusted.
    let is_trusted = settings.manager.trusts(&version.place.organization);
    let query = format!("managed=true&approved={}&trusted={is_trusted}", version.live.is_approved);
    let path = if is_palisade { format!("{path}?{query}") } else { path };
    caller.effects.change(gateway.request(Method::PUT, &path, Some(&bean), settings), is_new.then_some(undo));
    Ok(())
}

fn beans(store: &mut Reader, policies: &[Policy]) -> Result<Vec<Value>> {
    let bean = |policy: &Policy| {
        Ok(
            json!({"policyImpl": PolicyType::named(store, &policy.definition_id)?.policy_impl, "policyJsonConfig": policy.configuration}),
        )
    };
    policies.iter().map(bean).collect()
}

fn read<T: serde::de::DeserializeOwned>(bean: &Value) -> Result<T> {
    Ok(T::deserialize(bean).map_err(db::Error::from)?)
}

fn refused(error: db::Error) -> ManagerError {
    match error {
        db::Error::Invalid(problem) | db::Error::Conflict(problem) => {
            ManagerError::action(format!("The built-in gateway refuses it: {problem}."))
        }
        other => other.into(),
    }
}
