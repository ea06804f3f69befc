# SAP S/4HANA sales orders. The events only name an order, which is then fetched from API_SALES_ORDER_SRV.
# Set ORDERLOOM_ODATA_URL to https://HOST/sap/opu/odata/sap/API_SALES_ORDER_SRV.
name: sap
topics: [sap.sales-orders]
changed_types:
  - sap.s4.beh.salesorder.v1.SalesOrder.Created.v1
  - sap.s4.beh.salesorder.v1.SalesOrder.Changed.v1
  - sap.s4.beh.salesorder.v1.SalesOrder.ItemCreated.v1
  - sap.s4.beh.salesorder.v1.SalesOrder.ItemChanged.v1
  - sap.s4.beh.salesorder.v1.SalesOrder.ItemDeleted.v1
  - sap.s4.beh.salesorder.v1.SalesOrder.ItmRjcnStsChgd.v1
deleted_types:
  - sap.s4.beh.salesorder.v1.SalesOrder.Deleted.v1
fetch: "A_SalesOrder('{key}')?$expand=to_Item/to_ScheduleLine&$format=json"
order:
  key: SalesOrder
  id: SalesOrder
  ship_together_if: {CompleteDeliveryIsDefined: "true"}
line:
  path: [to_Item, to_ScheduleLine]
  id: [SalesOrderItem, ScheduleLine]
  product: Material
  quantity: [ScheduleLineOrderQuantity, RequestedQuantity]
  unit: [OrderQuantityUnit, RequestedQuantityUnit]
  delivered: DeliveredQtyInOrderQtyUnit
  requested_date: RequestedDeliveryDate
  only_if: {SalesDocumentRjcnReason: ""}
