"""Promises as CloudEvents JSON, for an ERP to read back."""

import json
from urllib.parse import quote

from orderloom.files.documents import to_document
from orderloom.runtime.records import Record, continued
from orderloom.v1.updates_pb2 import PromiseUpdate

EVENT_TYPE = "orderloom.v1.Promise"


def to_cloud_event(update: PromiseUpdate, topic: str, traceparent: str | None) -> Record:
    """A structured event, keyed by the line's sales order."""
    promise = update.promise
    event = {
        "specversion": "1.0",
        "type": EVENT_TYPE,
        "source": f"/orderloom/plants/{quote(update.plant, safe='')}",
        "id": update.id,
        "subject": promise.line.id,
        "time": promise.update_time.ToJsonString(),
        "datacontenttype": "application/json",
        "data": to_document(promise),
    }
    headers = {"content-type": "application/cloudevents+json", "traceparent": continued(traceparent)}
    return Record(topic, promise.sales_order.encode(), json.dumps(event).encode(), headers)
