"""The progress bar's old place."""

from ..progress import progress_bar, require_progress

__all__ = ["progress_bar", "require_progress"]
