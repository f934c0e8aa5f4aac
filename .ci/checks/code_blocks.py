"""Prints a Markdown page's code blocks of one language, as a script: code_blocks.py PAGE LANGUAGE."""

import re
import sys
from pathlib import Path

if __name__ == "__main__":
    page, language = sys.argv[1:]
    blocks = re.findall(rf"^```{language}\n(.*?)^```$", Path(page).read_text(), re.DOTALL | re.MULTILINE)
    if not blocks:
        sys.exit(f"{page} has no {language} block")
    print(*blocks, sep="\n")
