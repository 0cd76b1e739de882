"""What a column's heading says of its content."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

# English first; then German, French, Spanish, Italian, Portuguese and Dutch.
_WORDS = {
    "quantity": "demand sales sold units unit quantity qty volume pieces forecast nachfrage menge "
    "absatz verkauft stuck demande ventes quantite demanda ventas cantidad unidades vendite "
    "quantita vendas quantidade aantal verkoop",
    "date": "date dates datetime timestamp ds datum fecha data",
    "period": "day week weekday month quarter year iso period time t index row tag woche monat "
    "jahr jour semaine mois dia semana mes giorno dag",
    "product": "product sku item article ean upc gtin series unique produkt artikel produit "
    "producto articulo prodotto produto",
    "label": "id code no number nr nbr num of name store shop branch site location warehouse depot "
    "filiale magasin tienda customer order invoice receipt transaction txn ticket bill basket line "
    "till register cashier bon beleg",
    "stock": "stock stocks inventory hand balance bestand lager existencias voorraad",
    "count": "count counts frequency freq n days times occurrences observations probability prob "
    "p proportion share weight haufigkeit",
    "money": "price cost revenue margin preis umsatz prix precio prezzo preco prijs",
    "amount": "amount value betrag montant importe",
    "total": "total totals subtotal sum average mean summe gesamt somme suma totale totaal",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_EVENTS = "customer order invoice receipt transaction txn ticket bill basket line till register"
_EVENTS += " cashier bon beleg"
_FLAGS = {
    **dict.fromkeys("true yes y t x ja oui si wahr vrai".split(), 1.0),  # noqa: SIM905
    **dict.fromkeys("false no n f nein non falsch faux".split(), 0.0),  # noqa: SIM905
}
_MOST_LISTED = 8


def listed(names: Iterable[Any]) -> str:
    every = list(map(str, names))
    more = f" and {len(every) - _MOST_LISTED:,} more" if len(every) > _MOST_LISTED else ""
    return ", ".join(every[:_MOST_LISTED]) + more


def names_an_event(heading: str) -> bool:
    """Whether it is that of a receipt or the like, which tells sales apart and not products."""
    return not set(_words(heading)).isdisjoint(_EVENTS.split())


@lru_cache(maxsize=2**14)
def is_total(cell: Any) -> bool:
    """Whether it is the like of "Total" or "Daily subtotal", and not "Total Care toothpaste"."""
    if not (isinstance(cell, str) and "total" in meanings(cell)):
        return False
    others = set(_words(cell)) - {"grand", "sub", "daily", "weekly", "monthly", "for", "all"}
    return all(word.isdigit() or word in _MEANINGS for word in others)


def in_stock_sign(heading: str) -> int:
    """1 if it heads a flag for being on the shelf, -1 for being sold out, and else 0."""
    plain = "".join(_words(heading)).removeprefix("is").removesuffix("flag")
    absent = plain in ("outofstock", "stockout", "stockedout", "oos", "soldout")
    return (plain in ("instock", "available", "availability", "onshelf")) - absent


def is_promotion(heading: str) -> bool:
    return "promo" in "".join(_words(heading))


def flag_of(cell: Any) -> float | None:
    """1 for yes or any positive number, and 0 for no."""
    try:
        return float(float(cell) > 0) if float(cell) >= 0 else None
    except (TypeError, ValueError):
        return _FLAGS.get(str(cell).lower())


def meanings(heading: Any) -> set[str]:
    """Those of its words, among the keys of ``_WORDS``."""
    if heading == "y":  # As forecasting libraries have it.
        return {"quantity"}
    return {_MEANINGS[word] for word in _words(heading) if word in _MEANINGS}


def only_means(heading: str, *kinds: str) -> bool:
    """Whether each word has one of these meanings: "Store no" is a label, unlike "Store A"."""
    words = _words(heading)
    return bool(words) and all(_MEANINGS.get(word) in kinds for word in words)


def _words(heading: Any) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(heading))
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode().lower()
    return re.findall("[a-z]+|[0-9]+", plain)


def text_of(value: Any) -> str:
    """A heading or a label as it is shown: the product 1001 is not 1001.0."""
    return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value)


def key_of(value: Any) -> str:
    """Equal for names that differ only in case, spaces or how accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", text_of(value)).casefold().split())
