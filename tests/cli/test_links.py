"""Every relative link and image in the Markdown files leads to a file, and to a heading in it."""

import itertools
import re
from collections import Counter
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt
from support.markdown import markdown_pages
from support.paths import ROOT


def parse(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def link_targets(page):
    for block in parse(page):
        for token in [block, *(block.children or [])]:
            if token.type == "link_open":
                yield token.attrs["href"]
            elif token.type == "image":
                yield token.attrs["src"]
            elif token.type in ("html_block", "html_inline"):
                yield from re.findall(r'\b(?:href|src)="([^"]*)"', token.content)


def anchors(page):
    """The anchors that GitHub gives a page's headings. A repeated one gets -1, -2 and so on."""
    seen = Counter()
    for opening, inline in itertools.pairwise(parse(page)):
        if opening.type == "heading_open":
            parts = (t.content for t in inline.children if t.type in ("text", "code_inline"))
            slug = re.sub(r"[^\w\- ]", "", "".join(parts).lower()).replace(" ", "-")
            yield f"{slug}-{seen[slug]}" if seen[slug] else slug
            seen[slug] += 1


def broken_links(page):
    for target in link_targets(page):
        url = urlsplit(target)
        if url.scheme or url.netloc:
            continue
        path = page.parent / unquote(url.path) if url.path else page
        needs_anchor = url.fragment and path.suffix == ".md"
        if not path.exists() or (needs_anchor and unquote(url.fragment) not in anchors(path)):
            yield target


@pytest.mark.parametrize("page", markdown_pages(), ids=lambda page: str(page.relative_to(ROOT)))
def test_no_link_is_broken(page):
    assert list(broken_links(page)) == []


def test_the_check_finds_missing_files_and_anchors(tmp_path):
    (tmp_path / "other.md").write_text(
        "# The `--memory` flag\n\n## A\n\n## A\n\n```\n# code\n```\n"
    )
    sound = ["other.md#the---memory-flag", "other.md#a-1", "#here", "https://example.org/x"]
    broken = ["absent.md", "other.md#a-2", "other.md#code", "#there"]
    links = " ".join(f"[text]({target})" for target in sound + broken)
    page = tmp_path / "page.md"
    page.write_text(f"# Here\n\n{links} ![text](absent.png) `[code](absent)`\n")
    assert list(broken_links(page)) == [*broken, "absent.png"]
