"""What headers and values are often called. A header is matched in its `plain` form."""

_ID = "(id|code|no|nr|nbr|num|number|key)?"
ROLES = {
    "item": rf"(item|sku|product|article|stock(?=code)|part|material|upc|ean|gtin|plu){_ID}",
    "store": rf"(store|shop|outlet|location|branch|site|warehouse){_ID}",
    "department": rf"(dept|department|subcategory){_ID}",
    "category": rf"(product|item)?(cat|category|family){_ID}",
    "state": rf"(state|region){_ID}",
}
# Whole headers that settle a role, unless the values speak against it. Earlier patterns win.
HEADERS = {
    "date": [
        "ds|(sales?|order|invoice|transaction|business|calendar)?(date|datetime|timestamp)",
        "day|week|month|period|time|week(start|starting|ending|end)(date)?",
        "created(at|on|date)|(purchase|posting|booking)date",
    ],
    "units": [
        "(sales?|order|sold|transaction)?(units?|quantity|qty)(sold|sales|ordered)?|demand|lineitemquantity",
        "(items|pieces|num|number)sold|(billed|invoiced|shipped|delivered)(quantity|qty)",
        "sales?|sold|volume|y|target",
    ],
    "price": [
        "(sell|selling|sales?|unit|item|retail)?price(each)?",
        "lineitemprice|shelfprice",
    ],
    "in_stock": [
        "(is)?(instock|available)",
        "(is)?(outofstock|stockout|oos)",
        "(closing|ending)?(stock|inventory)(level|onhand)?|(qty|units)?onhand|soh|(lager)?bestand",
    ],
    "closed": ["(is|store)?closed", "(is|store)?open"],
    "item": [
        ROLES["item"],
        "(lineitem|variant|seller|product|item)sku",
        "(item|product|article|lineitem)name",
        "barcode",
    ],
    "store": [ROLES["store"], "(store|shop)name"],
}
NAMING = "|".join([*HEADERS["item"], "(item|product|material)?description"])  # an item
OPPOSITE = {"in_stock": "outofstock|stockout|oos|soldout|unavailable|notinstock", "closed": "open"}
SERIES_ID = "(unique|series|timeseries)?id|series"
KNOWN = "promo|holiday|snap|event|campaign|onoffer|onsale|advert"
SUPPORT = "(on)?(deal|feat(ured?)?|display)"  # scanner data's promotions: a flag, or a share
_SLIP = "order|receipt|ticket|invoice|transaction|doc(ument)?|bill|basket"
RECEIPT = rf"(sales|amazon|billing|mat)?({_SLIP}){_ID}"
LINE = rf"(sales|amazon|billing|mat)?(({_SLIP})(line|item)|line){_ID}"  # of a receipt
AMOUNT = (
    "(line|net|gross|sales?)?(amount|amt|total|revenue)(actual|price|sales)?|(net|sales)value|sales"
)
STATUS = "status|statut|estado|stato$|zustand|статус"
# What describes a sale, and neither makes it another series nor undoes it.
DETAIL = (
    "pay|tender|custom|buyer|client|cash|staff|employee|till|register|country|city"
    "|town|address|^ship|billing|pric|amount|total|revenue|cost|tax|discount|coupon"
    f"|currency|note|memo|comment|description|weekday|weather|{KNOWN}"
    "|gender|segment|^server|waiter|daypart"
)
# Parts of headers in several languages. They only put a proposal's candidates in order.
HINTS = {
    "units": "unit(?!.*(pri|cost))|q(uanti)?t|sold|count$|pcs|piece|menge|anzahl|cantidad|кол",
    "sold": "(?<!goods)(?<!price)(?<!amount)sold$",
    "sales": "sales|umsatz|vent[ae]|venda",
    "unsold": "stock|onhand|cancel|return|transfer|budget|forecast|plan|[ym]td|lastyear|[sy][lp]y$",
    "code": "(id|code|number)$",
    "price": "pri[cxsj]|preis|pre[zç]|cena|цена|rate$",
    "item": "item|sku|produ[ckit]|art[ií][ck]|material|description|name$|title|товар|артикул",
    "store": "store|shop|branch|outlet|plant$|filia|magas|tienda|negozio|loja|sklep|магазин|cabang",
}

# Values, in any case.
EMPTY = r"^(NULL|null|\\N|#?N/A|NaN|nan|None|<NA>|-)$"  # not NA, which may be North America
NO_SALE = (
    r"cancel+(ed|ation)?|void(ed)?|refund(ed)?|return(ed|s)?|credit ?(note|memo)"
    r"|storn(o|os|iert|ierung|ato)|annul(é|ée|e|ee|ation|lato|liert)|anulad[oa]|cancelad[oa]"
    r"|retour(e|en|s)?|gutschrift|geannuleerd|отмен\w*|возврат"
    r"|failed|declined|rejected|deleted|.*(?<!not) cancel+ed.*|cancel+ed .*"
)
LIKELY_NO_SALE = (
    rf"(\w+[-_: ]+)?({NO_SALE}|expired|abandoned|draft|test"
    r"|quot(e|ation)( sent)?|estimate|adjustments?|liquidations?|transfers?|write.?off|waste|scrap)"
)
SALE = (
    r"(wc-)?(complete\w*|paid|done|fulfilled|shipped|delivered|closed|sales?|ok"
    r"|cash|((credit|debit|gift) )?card|online|paypal)"
)
MARK = (
    rf"(?!returns$)(is)?({NO_SALE}|test)(at|on|date|flag|reason)?"  # a header; `returns` is a count
)
ORDER, INVOICE = "(sales? )?orders?", ".*(invoice|cash sale|deliver|fulfil).*"  # of the same sale
ACTUAL = "actuals?( sales)?"  # beside a budget or a forecast
UNITS = r".*\b(units?|qty|quantity|volume|pieces|menge|absatz|quantité|cantidad|unidades)\b.*"
MONEY = (
    r".*(\b(revenue|value|amount|turnover|sales|margin|profit|cost|price|umsatz|importe|montant"
    r"|stock|inventory|forecast|budget)\b|[$€£¥]).*"
)
