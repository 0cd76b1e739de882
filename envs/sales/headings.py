"""What a column's heading says of its content."""

import re
import unicodedata
from typing import Any

# English first; then German, French, Spanish, Italian, Portuguese and Dutch.
_WORDS = {
    "quantity": "demand sales sold units unit quantity qty volume pieces forecast nachfrage menge "
    "absatz verkauft stuck demande ventes quantite demanda ventas cantidad unidades vendite "
    "quantita vendas quantidade aantal verkoop",
    "date": "date dates datetime timestamp ds datum fecha data",
    "period": "day week weekday month year period time t index row tag woche monat jahr jour "
    "semaine mois dia semana mes giorno dag",
    "product": "product sku item article ean upc gtin produkt artikel produit producto articulo "
    "prodotto produto",
    "label": "id code no number nr nbr of store shop branch site location customer order invoice",
    "count": "count counts frequency freq n days times occurrences observations probability prob "
    "p proportion share weight haufigkeit",
    "money": "price cost revenue margin preis umsatz prix precio prezzo preco prijs",
    "amount": "amount value betrag montant importe",
    "total": "total totals subtotal sum average mean summe gesamt somme suma totale totaal",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}


def meanings(heading: Any) -> set[str]:
    """Those of its words, among the keys of ``_WORDS``."""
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
