"""The labels of ERPs' exports in German, French and Spanish. Translations change between versions."""

import functools
import itertools
import re

from orderloom.files.order_lines import spelling

_LABELS = {
    # Orders
    "Order Reference": "Auftragsreferenz|Bestellreferenz|Référence commande|Référence de la commande|"
    "Referencia del pedido|Referencia de la orden",
    "Order Lines": "Auftragszeilen|Auftragspositionen|Bestellzeilen|Bestellpositionen|Lignes de la commande|"
    "Lignes de commande|Líneas del pedido|Líneas de pedido|Líneas de la orden",
    "Order Date": "Bestelldatum|Auftragsdatum|Date de la commande|Date de commande|Fecha de pedido|"
    "Fecha del pedido|Fecha de la orden",
    "Order Status": "Auftragsstatus|État de la commande|Statut de la commande|Estado del pedido|"
    "Estado de la orden",
    "Status": "Statut|État|Estado",
    "Delivery Status": "Lieferstatus|Statut de la livraison|Estado del envío|Estado de la entrega",
    "Date": "Datum|Fecha",
    "Delivery Date": "Liefertermin|Lieferdatum|Date de livraison|Fecha de entrega",
    "Expected Date": "Voraussichtliche Lieferung|Erwartetes Datum|Date prévue|Fecha prevista",
    "Shipping Policy": "Versandbedingungen|Politique d'expédition|Política de envío|Política de entrega",
    "Product": "Produkt|Produit|Article|Producto",
    "Product Template": "Produktvorlage|Modèle de produit|Modèle d'article|Plantilla de producto",
    "Product Variant": "Produktvariante|Variante de produit|Variante de producto",
    "Product Type": "Produktart|Produkttyp|Type de produit|Tipo de producto",
    "Quantity": "Menge|Quantité|Cantidad",
    "Qty": "Menge|Anzahl|Qté|Cant.|Cantidad",
    "Delivery Quantity": "Liefermenge|Quantité de livraison|Cantidad de entrega",
    "Delivered Quantity": "Gelieferte Menge|Quantité livrée|Cantidad entregada",
    "Delivered": "Ausgeliefert|Geliefert|Livré|Entregado",
    "Delivered Qty": "Gelieferte Stückzahl|Gelieferte Menge|Qté livrée|Cant. entregada|Cantidad entregada",
    "Returned Qty": "Zurückgegebene Menge|Retournierte Menge|Qté retournée|Cant. devuelta|Cantidad devuelta",
    "Unit of Measure": "Maßeinheit|Mengeneinheit|Unité de mesure|Unidad de medida",
    "Unit": "Einheit|Unité|Unidad",
    "UOM": "Maßeinheit|Einheit|ME|UdM|Unité de mesure|Unidad de medida",
    "Lead Time": "Vorlaufzeit|Délai|Plazo de entrega",
    "Items": "Artikel|Articles|Productos|Artículos",
    "Item": "Artikel|Article|Producto|Artículo",
    "Item Code": "Artikel-Code|Artikelnummer|Code de l'article|Código del producto|Código del artículo",
    "Qty as per Stock UOM": "Menge in Lagermaßeinheit|Qté par UdM du stock|"
    "Cantidad de acuerdo a la unidad de medida (UdM) de stock",
    "Supplier delivers to Customer": "Lieferant liefert an Kunden|Fournisseur livre au client|"
    "Proveedor entrega al cliente",
    "Sales Document": "Verkaufsbeleg|Vertriebsbeleg|Document de vente|Document commercial|"
    "Documento de ventas|Documento comercial",
    "Sales Order": "Kundenauftrag|Commande client|Pedido de cliente",
    "Sales Document Item": "Verkaufsbelegposition|Position|Poste|Posición",
    "Material": "Materialnummer|Numéro d'article|Número de material",
    "Order Quantity": "Auftragsmenge|Quantité d'ordre|Quantité commandée|Cantidad de pedido",
    "Open Quantity": "Offene Menge|Quantité ouverte|Cantidad pendiente",
    "Sales Unit": "Verkaufsmengeneinheit|Unité de vente|Unidad de medida de venta",
    "Requested Delivery Date": "Wunschlieferdatum|Date de livraison souhaitée|Fecha de entrega preferente|"
    "Fecha de entrega solicitada",
    "Document Date": "Belegdatum|Date du document|Fecha de documento",
    "Reason for Rejection": "Absagegrund|Motif de refus|Motif de rejet|Motivo de rechazo",
    "Delivery Block": "Liefersperre|Blocage de livraison|Bloqueo de entrega",
    "Overall Status": "Gesamtstatus|Statut global|Status global|Estado global",
    # Purchases and prices
    "Vendor": "Lieferant|Fournisseur|Proveedor",
    "Supplier": "Lieferant|Fournisseur|Proveedor",
    "Received Qty": "Erhaltene Menge|Qté reçue|Quantité reçue|Cant. recibida|Cantidad recibida",
    "Expected Arrival": "Erwartete Ankunft|Arrivée prévue|Llegada prevista",
    "Required By": "Benötigt bis|Requis pour|Requerido por",
    "Last Purchase Rate": "Letzter Anschaffungspreis|Dernier prix d'achat|Tasa de cambio de última compra",
    "Price": "Preis|Prix|Precio",
    "Unit Price": "Stückpreis|Einzelpreis|Prix unitaire|Precio unitario",
    "Delivery Lead Time": "Liefervorlaufzeit|Lieferzeit|Délai de livraison|Tiempo de entrega",
    "Start Date": "Startdatum|Date de début|Fecha de inicio|Fecha inicial",
    "End Date": "Enddatum|Date de fin|Fecha final|Fecha de finalización",
    # Master data
    "Name": "Bezeichnung|Nom|Nombre",
    "Internal Reference": "Interne Referenz|Référence interne|Referencia interna",
    "Item Name": "Artikelname|Nom de l'article|Nombre del artículo|Nombre del producto",
    "Default Unit of Measure": "Standardmaßeinheit|Unité de mesure par défaut|"
    "Unidad de medida (UdM) predeterminada|Unidad de medida predeterminada",
    "Quantity On Hand": "Bestandsmenge|Quantité en stock|Cantidad a mano",
    "Actual Quantity": "Tatsächlicher Bestand|Quantité réelle|Cantidad real",
    "Location": "Lagerort|Standort|Emplacement|Ubicación",
    "Warehouse": "Lager|Entrepôt|Almacén",
    "Is Active": "Ist aktiv(iert)|Est active|Está activo",
    "Is Default": "Ist Standard|Est défaut|Es por defecto",
    "Reference": "Referenz|Référence|Referencia",
    "BoM Type": "Stücklistentyp|Type de nomenclature|Tipo de LdM",
    "BoM Lines": "Stücklistenpositionen|Lignes de nomenclature|Líneas de LdM",
    "Component": "Komponente|Composant|Componente",
    "Operations": "Vorgänge|Arbeitsgänge|Opérations|Operaciones",
    "Operation": "Vorgang|Arbeitsgang|Operación",
    "Work Center": "Arbeitsplatz|Poste de travail|Centro de trabajo",
    "Workstation": "Arbeitsplatz|Station de travail|Estación de trabajo",
    "Consumed in Operation": "Verbraucht bei Vorgang|Consommé dans l'opération|Consumido en la operación",
    "By-products": "Nebenprodukte|Sous-produits|Subproductos",
    "By-product": "Nebenprodukt|Sous-produit|Subproducto",
    "Blocked By": "Blockiert durch",
    "Capacity": "Kapazität|Capacité|Capacidad",
    "Cleanup Time": "Aufräumzeit|Temps de nettoyage|Tiempo de limpieza",
    "Manufacturing Lead Time": "Durchlaufzeit Fertigung",
    "Product Unit of Measure": "Produkt Mengeneinheit (ME)",
    "Duration": "Dauer|Durée|Duración",
    "Active": "Aktiv|Actif|Activo",
    "Sequence": "Sequenz|Séquence|Secuencia",
    "State": "Status|Statut|Estado",
    "Quantity To Produce": "Zu produzierende Menge|Quantité à produire|Cantidad a producir",
    "Bill of Material": "Stückliste|Nomenclature|Lista de materiales",
    # Odoo's work centres and hours
    "Time Efficiency": "Zeiteffizienz|Efficacité temporelle|Eficacia de tiempo",
    "Setup Time": "Rüstzeit|Temps de configuration|Tiempo de preparación",
    "Alternative Workcenters": "Alternative Arbeitsplätze|Postes de travail alternatifs|"
    "Centros de trabajo alternativos",
    "Working Hours": "Arbeitsstunden|Arbeitszeit|Arbeitszeiten|Heures de travail|Horas laborables|"
    "Horas laborales|Horas de trabajo",
    "Working Time": "Arbeitszeit|Temps de travail|Horario de trabajo|Tiempo de trabajo",
    "Day of Week": "Wochentag|Jour de la semaine|Día de la semana",
    "Work from": "Arbeitszeit von|Heure de début|Travaille à partir de|Trabajar desde",
    "Work to": "Arbeitszeit bis|Heure de fin|Travaille jusqu'à|Trabajar hasta",
    "Day Period": "Tageszeitraum|Période du jour|Periodo el día|Periodo del día",
    "Global Time Off": "Unternehmensweite freie Zeit|Congé global|Ausencias globales",
    "Calendar in 2 weeks mode": "Kalender im 2-Wochen-Modus|Calendrier en mode 2 semaines|"
    "Calendario en modo de 2 semanas",
    # ERPNext's items and prices
    "Maintain Stock": "Lager verwalten|Maintenir stock|Mantener stock",
    "Is Purchase Item": "Ist Einkaufsartikel|Est article d'achat|Es un producto para compra",
    "Minimum Order Qty": "Mindestbestellmenge|Qté de commande minimum|Cantidad mínima de la orden",
    "Safety Stock": "Sicherheitsbestand|Stock de sécurité|Stock de seguridad",
    "Lead Time in days": "Lieferzeit in Tagen|Délai en jours|Plazo de ejecución en días",
    "Valuation Rate": "Wertansatz|Taux de valorisation|Tasa de valoración",
    "Shelf Life In Days": "Haltbarkeit in Tagen|Durée de conservation en jours|Vida útil en días",
    "Has Variants": "Hat Varianten|A variantes|Posee variantes",
    "Default Supplier": "Standardlieferant|Fournisseur par défaut|Proveedor predeterminado",
    "Item Defaults": "Artikelvorgaben|Paramètres par défaut de l'article|Valores por defecto del artículo",
    "Supplier Items": "Lieferantenartikel|Articles fournisseur|Artículos de proveedor",
    "Conversion Factor": "Umrechnungsfaktor|Facteur de conversion|Factor de conversión",
    "UOMs": "Maßeinheiten|UdMs|Unités de mesure|Unidades de medida",
    "Packing Unit": "Verpackungseinheit|Unité d'emballage|Unidad de embalaje",
    "Price List": "Preisliste|Liste de prix|Lista de precios",
    "Buying": "Einkauf|Achat|Compras",
    "Rate": "Preis|Einzelpreis|Prix|Prix unitaire|Precio",
    "Valid From": "Gültig ab|Valide à partir de|Válido desde",
    "Valid Upto": "Gültig bis|Valide jusqu'au|Válido hasta",
    # ERPNext's bills, workstations and work orders
    "Item UOM": "Artikelmaßeinheit|UdM de l'article|Unidad de medida (UdM) del producto",
    "Item operation": "Artikeloperation|Opération de l'article|Operación del artículo",
    "Operation Time": "Zeit für einen Arbeitsgang|Betriebszeit|Durée de l'opération|Tiempo de operación",
    "Batch Size": "Batch-Größe|Taille du lot|Tamaño del lote",
    "% Process Loss": "% Prozessverlust",
    "Allow Alternative Item": "Alternative Artikel zulassen|Autoriser un article alternatif|"
    "Permitir elemento alternativo",
    "Scrap Items": "Ausschussartikel|Mettre au rebut des articles|Items de desecho",
    "Workstation Name": "Name des Arbeitsplatzes|Nom de la station de travail|"
    "Nombre de la estación de trabajo",
    "Production Capacity": "Produktionskapazität|Capacité de production|Capacidad de producción",
    "Start Time": "Startzeit|Heure de début|Hora de inicio",
    "End Time": "Endzeit|Heure de fin|Hora de finalización",
    "Holiday List": "Feiertagsliste|Urlaubsliste|Liste de vacances|Lista de festividades",
    "Holiday List Name": "Name der Feiertagsliste|Nom de la liste de vacances|"
    "Nombre de la lista de festividades",
    "Holidays": "Arbeitsfreie Tage|Jours fériés|Vacaciones",
    "Item To Manufacture": "Zu fertigender Artikel|Article à produire|Producto para manufactura",
    "Qty To Manufacture": "Herzustellende Menge|Quantité à produire|Cantidad para producción",
    "Manufactured Qty": "Produzierte Menge|Qté produite|Cantidad producida",
}


@functools.cache
def translations(header: str) -> tuple[str, ...]:
    """The spellings of a header such as `Order Lines/Quantity` or `Quantity (Items)`, part by part."""
    parts = filter(None, map(str.strip, re.split(r"[/()]", header)))
    choices = [[part, *_LABELS.get(part, part).split("|")] for part in parts]
    return tuple(dict.fromkeys(spelling("".join(words)) for words in itertools.product(*choices)))
