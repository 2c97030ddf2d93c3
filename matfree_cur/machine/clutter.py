"""Files that operating systems and editors put into folders unasked."""

import re

_CLUTTER = re.compile(
    r"\.DS_Store|\._.*|\.localized|Icon\r"  # macOS
    r"|(eh)?thumbs\.db|desktop\.ini|.*[:\uf03a]Zone\.Identifier"  # Windows, also seen from Linux
    r"|\.directory|\.nfs[0-9a-f]+|~\$.*|\.~lock\..*#|.*~",  # KDE, NFS, editors' locks and backups
    re.IGNORECASE,
)


def is_clutter(name: str) -> bool:
    """Tell such a file by its name."""
    return bool(_CLUTTER.fullmatch(name))
