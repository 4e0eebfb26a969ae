"""The estimate and its checks, as the page and the export both need them."""
