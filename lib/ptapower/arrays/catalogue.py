"""Names that move here from the paper's folder."""

from ..paper.arrays import (
    PAPER_ARRAYS as PAPER_ARRAYS,
    REAL_ARRAYS as REAL_ARRAYS,
    as_array as as_array,
    merge_arrays as merge_arrays,
    named_array as named_array,
    position_table as position_table,
    pulsars_of as pulsars_of,
)
