"""The user's sets of variables. A set is a group of a key, whose signs and correlated errors play no part here."""

from qspca._keys import Key, as_key

Sets = Key
as_sets = as_key
