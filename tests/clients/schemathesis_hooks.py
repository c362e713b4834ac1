"""Steers generated requests to objects that exist, so that they get past the 404 and reach the handlers.

PALISADE_FUZZ_IDS is a JSON object: for each collection, the id of one of its items in the realm acme.
"""

import json
import os
import zlib

import schemathesis

IDS = json.loads(os.environ["PALISADE_FUZZ_IDS"])
KEPT = {value.lower() for value in IDS.values()}
USER, ROLE = {"id": IDS["users"]}, {"id": IDS["roles"]}

# By the end of the path: the fields of a body that chance would never get right.
FIELDS = {
    "/relationships": {"type": "grant", "subject": USER, "object": ROLE, "context": None},
    "/permissions": {"assignee": ROLE},
    "/check": {"account": USER},
    "/credentials": {"type": "password"},
    "/identities/{type}": {"attributes": {"serial": ["1"]}},
    "/parties/{id}": {"id": IDS["parties"]},
    "/issuers/{name}": {"name": IDS["issuers"]},
    "/providers/{name}": {"name": IDS["providers"]},
    "/resource-types/{name}": {"name": IDS["resource-types"]},
    "/realms/{realm}": {"name": IDS["realms"]},
    "/types/{name}": {"name": IDS["types"]},
}


@schemathesis.hook
def before_call(context, case, kwargs):
    parameters = case.path_parameters or {}
    body = case.body if isinstance(case.body, dict) else None
    # One request in four keeps what was generated. The request itself decides, so that a run can be repeated.
    if zlib.crc32(ascii((parameters, case.query, body)).encode()) % 4:
        steer(case, parameters, body)
    # The server would fetch a generated metadata URL, and tests reach nothing but their own servers.
    for holder in (case.body, case.body.get("sso")) if isinstance(case.body, dict) else ():
        if isinstance(holder, dict):
            holder.pop("metadata", None)
    # The caller lives in the realm default, and must not be disabled or removed.
    if str(parameters.get("realm")).lower() == "default":
        parameters["realm"] = IDS["realms"]
    # Removing the real objects would leave nothing for later requests. Their names are also learnt from replies.
    last = case.path.rsplit("/", 1)[-1].strip("{}")
    if case.method.upper() == "DELETE" and str(parameters.get(last)).lower() in KEPT:
        parameters[last] = "absent"


def steer(case, parameters, body):
    segments = case.path.split("/")
    if case.method.upper() == "DELETE" and segments[-1].startswith("{"):
        segments.pop()
    for collection, segment in zip(segments, segments[1:], strict=False):
        if segment.startswith("{"):
            parameters[segment.strip("{}")] = IDS[collection]
    if case.headers:
        case.headers.pop("If-Match", None)
    for end, fields in FIELDS.items():
        if body is not None and case.path.endswith(end):
            case.body = body | fields
