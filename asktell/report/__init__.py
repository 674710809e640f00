"""The answer of a campaign and the evidence for it, as figures and as one HTML page.

Nothing here writes to the campaign, so it may be running meanwhile.
"""

from asktell.report.page import write_report
from asktell.report.sections import figures

__all__ = ["figures", "write_report"]
