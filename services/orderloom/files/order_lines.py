"""The one reading of an ERP's order line, for sales and purchases, from files and from feeds."""

import datetime
import enum
import functools
import math
import re
import unicodedata
from dataclasses import dataclass

from orderloom.files.sheets.layout import plain
from orderloom.plant.units import DECIMALS

# Beside quotations, a firm order counts this many times.
FIRM_PRIORITY = 1000


class Standing(enum.StrEnum):
    FIRM = "firm"
    QUOTATION = "quotation"
    HELD = "held"
    DELIVERED = "delivered"
    ENDED = "ended"


class Reason(enum.StrEnum):
    """Why a line is left out."""

    ENDED = "cancelled or closed"
    HELD = "on hold"
    DELIVERED = "delivered in full"
    NOTE = "a note or a section"
    SERVICE = "a service or a fee"
    DROP_SHIPMENT = "shipped by a supplier"
    RETURN = "a return or a credit"
    NOTHING_ORDERED = "nothing is ordered"
    UNKNOWN_PRODUCT = "the plant has no such product"
    UNKNOWN_UNIT = "in a unit that cannot be converted (give it under `units` in a column map)"


# Odoo's `done` is a locked order, which may still be open. ERPNext's `To Bill` is delivered.
_STATUSES = {
    Standing.FIRM: "sale|Sales Order|purchase|Purchase Order|done|Locked|To Deliver and Bill|To Deliver|"
    "To Receive and Bill|To Receive|To Pay|Submitted|Overdue|open|confirmed|approved|released|Not Started|"
    "In Process|In Progress|progress|processing|Partially Delivered|Not Delivered|Not Yet Processed|"
    "Partially Processed|Verkaufsauftrag|Auftrag|Bestellung|Gesperrt|Auszuliefern und abzurechnen|"
    "Auszuliefern|Offen|Bestätigt|In Bearbeitung|Bon de commande|Commande client|Commande fournisseur|"
    "Verrouillé|À livrer et facturer|À livrer|Confirmé|En cours|Pedido de venta|Orden de venta|"
    "Pedido de compra|Orden de compra|Bloqueado|Por entregar y facturar|Para entregar y facturar|"
    "Por entregar|Para entregar|Confirmado|En proceso|Abierta|Abierto",
    Standing.QUOTATION: "draft|sent|quote|Quotation|Quotation Sent|Draft Quotation|RFQ|RFQ Sent|To Approve|"
    "Angebot|Angebot gesendet|Entwurf|Angebotsanfrage|Devis|Devis envoyé|Envoyé|Brouillon|Demande de prix|"
    "Presupuesto|Presupuesto enviado|Cotización|Cotización enviada|Borrador|Solicitud de presupuesto",
    Standing.HELD: "On Hold|hold|held|Stopped|Blocked|Zurückgestellt|In Wartestellung|Angehalten|"
    "En attente|Arrêté|En espera|Detenido",
    Standing.DELIVERED: "To Bill|Delivered|Fully Delivered|Abzurechnen|Abrechnen|Geliefert|À facturer|Livré|"
    "Por facturar|Entregado",
    Standing.ENDED: "cancel|Cancelled|Canceled|Closed|Completed|Completely Processed|Rejected|Abgebrochen|"
    "Storniert|Geschlossen|Abgeschlossen|Abgesagt|Annulé|Annulée|Fermé|Clôturé|Terminé|Cancelado|"
    "Cancelada|Cerrado|Completado|Finalizado|Rejeté|Rechazada|Rechazado",
}
_REASONS = {Standing.ENDED: Reason.ENDED, Standing.HELD: Reason.HELD, Standing.DELIVERED: Reason.DELIVERED}
_SERVICES = "service|Dienstleistung|servicio"
# By what they measure: the size of each unit, and its names.
_UNITS: dict[str, dict[float, str]] = {
    "count": {
        1: "unit|units|Unit(s)|nos|no|pc|pcs|pce|piece|pieces|each|ea|st|stk|Stück|Einheit|Einheiten|"
        "Einheit(en)|unité|unités|pièce|pièces|unidad|unidades|Unidad(es)|ud|uds|un",
        12: "dozen|dozens|dz|dzn|Dutzend|Dutzende|douzaine|douzaines|docena|docenas",
    },
    "mass": {
        1e-6: "mg|milligram",
        1e-3: "g|gram|grams|Gramm",
        1: "kg|kgs|kilogram|Kilogramm",
        1000: "t|tonne|tonnes",
        0.45359237: "lb|lbs|pound",
        0.028349523125: "oz|ounce",
    },
    "length": {
        1e-3: "mm|millimeter|millimetre",
        1e-2: "cm|centimeter|centimetre",
        1: "m|meter|metre",
        1000: "km|kilometer|kilometre",
        0.0254: "in|inch",
        0.3048: "ft|foot",
    },
    "volume": {1e-3: "ml|millilitre|milliliter", 1: "l|litre|liter", 1000: "m3|cubic meter"},
}


@functools.lru_cache(maxsize=10_000)
def spelling(text: str) -> str:
    """A word without its case, accents, spaces and punctuation. A sign alone, such as #, stays."""
    return plain(unicodedata.normalize("NFKD", text)) or text.strip()


def spellings(words: str) -> frozenset[str]:
    return frozenset(map(spelling, words.split("|")))


_STANDINGS = {word: standing for standing, words in _STATUSES.items() for word in spellings(words)}
_SIZES = {
    name: (measure, size)
    for measure, units in _UNITS.items()
    for size, names in units.items()
    for name in spellings(names)
}
_SERVICE_TYPES = spellings(_SERVICES)


def standing_of(status: str) -> Standing | None:
    """What a status means, as a code or as a label. None if it is unknown."""
    return _STANDINGS.get(spelling(status))


def is_service(product_type: str) -> bool:
    return spelling(product_type) in _SERVICE_TYPES


@functools.lru_cache(maxsize=10_000)
def unit_factor(unit: str, own_unit: str = "") -> float | None:
    """An item's own units in one `unit`, or None if that cannot be told. No own unit means pieces."""
    if not unit or spelling(unit) == spelling(own_unit):
        return 1.0
    size, own_size = _size_of(unit), _size_of(own_unit or "unit")
    return size[1] / own_size[1] if size and own_size and size[0] == own_size[0] else None


def _size_of(unit: str) -> tuple[str, float] | None:
    pack = re.fullmatch(r"(?:pack|box|case|carton) of ([1-9]\d{0,5})", unit.lower())
    return ("count", int(pack[1])) if pack else _SIZES.get(spelling(unit))


def days_after(day: str, days: float) -> str:
    ordinal = datetime.date.fromisoformat(day).toordinal() + math.ceil(days)
    return datetime.date.fromordinal(min(max(1, ordinal), datetime.date.max.toordinal())).isoformat()


@dataclass(slots=True)
class OrderLine:
    product: str
    """What the line is for. Empty for a note."""
    ordered: float
    delivered: float = 0
    returned: float = 0
    """What came back and is not to be sent again. `delivered` no longer counts it."""
    factor: float | None = 1
    """The item's own units in one of the line's. None if they cannot be converted."""
    standing: Standing = Standing.FIRM
    is_service: bool = False
    is_drop_shipped: bool = False
    is_known: bool = True
    """Whether the plant has the product."""

    @property
    def quantity(self) -> float:
        """All that is ordered, in the item's own unit."""
        return round(self.ordered * (self.factor or 1), DECIMALS)

    @property
    def open_quantity(self) -> float:
        """In the item's own unit."""
        left = max(0.0, self.ordered - self.delivered - abs(self.returned))
        return round(left * (self.factor or 1), DECIMALS)

    @property
    def left_out(self) -> Reason | None:
        if self.standing in _REASONS:
            return _REASONS[self.standing]
        if not self.product:
            return Reason.NOTE
        if self.is_service:
            return Reason.SERVICE
        if self.is_drop_shipped:
            return Reason.DROP_SHIPMENT
        if self.ordered <= 0:
            return Reason.RETURN if self.ordered else Reason.NOTHING_ORDERED
        if not self.open_quantity:
            return Reason.DELIVERED
        if not self.is_known:
            return Reason.UNKNOWN_PRODUCT
        return Reason.UNKNOWN_UNIT if self.factor is None else None
