"""Names that move here from the paper's folder."""

from ..paper.fisher import condition_from_noise as condition_from_noise
from ..paper.leakage import (
    LeakageModel as LeakageModel,
    is_limited as is_limited,
    notice_limited as notice_limited,
    safe_multipole as safe_multipole,
)
