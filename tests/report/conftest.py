from html.parser import HTMLParser

import pytest

from autotune.report.run_page import write_report


class Page(HTMLParser):
    """A report's elements and visible text."""

    def __init__(self, path):
        super().__init__()
        self.path, self.html = path, path.read_text(encoding="utf-8")
        self.elements, self._pieces = [], []
        self.feed(self.html)
        self.text = " ".join(" ".join(self._pieces).split())
        self.sections = [attributes["id"] for tag, attributes in self.elements if tag == "section"]

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self._pieces.append(data)


@pytest.fixture(scope="session")
def report(tmp_path_factory):
    def written(result, record=None):
        path = tmp_path_factory.mktemp("report") / "report.html"
        write_report(result, record, path)
        return Page(path)

    return written
