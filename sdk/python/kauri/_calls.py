from ._saved_proofs import SavedProofs
from ._writes import Writes


class Calls(Writes, SavedProofs):
    """What both clients do."""
