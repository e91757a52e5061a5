"""What a component means: the user's sets of variables that it holds, and the labels that its score follows."""

from qspca._meaning.association import associate
from qspca._meaning.enrichment import enrich

__all__ = ["associate", "enrich"]
