"""The Language Server Protocol, on pygls. Models are compiled on a thread, so that typing never waits for a table."""

from __future__ import annotations

import asyncio
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path
from pygls.workspace import ServerTextPosition

from allocdsl.api.model import Model
from allocdsl.errors import AllocError
from allocdsl.lsp.analysis import Analysis, Finding, analyse, in_plain_words, position, statement_at
from allocdsl.lsp.completion import complete
from allocdsl.syntax.formatting import formatted
from allocdsl.syntax.lines import ModelText
from allocdsl.version import __version__

_PAUSE = 0.2  # seconds without a keystroke, before a model is compiled
_Severity, _Kind = types.DiagnosticSeverity, types.CompletionItemKind
_SEVERITY = {"error": _Severity.Error, "warning": _Severity.Warning, "note": _Severity.Information}
_KINDS = {
    "keyword": _Kind.Keyword,
    "column": _Kind.Field,
    "group": _Kind.Class,
    "param": _Kind.Constant,
    "function": _Kind.Function,
    "member": _Kind.Value,
}


@dataclass
class _Open:
    """An open document."""

    checking: asyncio.Task[Model | None]  # of its present text
    known: Model | None = None  # the last that compiled


class Server(LanguageServer):
    """The open documents, and the thread that compiles them."""

    def __init__(self) -> None:
        super().__init__("allocdsl", __version__, text_document_sync_kind=types.TextDocumentSyncKind.Full)
        self.documents: dict[str, _Open] = {}
        self.compiler = ThreadPoolExecutor(1, thread_name_prefix="allocdsl-lsp")

    def source(self, uri: str) -> ModelText:
        """A document that was never saved reads its tables from the editor's folder."""
        path = to_fs_path(uri) if uri.startswith("file:") else None
        file = Path(path) if path else Path(self.workspace.root_path or ".", "untitled.alloc")
        return ModelText(self.workspace.get_text_document(uri).source, str(file))

    def span(self, source: ModelText, *ends: tuple[int, int]) -> types.Range:
        """From characters to the editor's units, which are mostly those of UTF-16."""
        codec, lines = self.workspace.position_codec, source.text.split("\n")
        return types.Range(*(codec.position_to_client_units(lines, ServerTextPosition(*end)) for end in ends))

    def check(self, uri: str, pause: float = 0) -> None:
        checking = asyncio.ensure_future(self._check(uri, pause))
        if earlier := self.documents.get(uri):
            earlier.checking.cancel()
        self.documents[uri] = _Open(checking, earlier.known if earlier else None)

    async def checked(self, uri: str) -> Model | None:
        """The model of the present text, once it is compiled."""
        while document := self.documents.get(uri):
            await asyncio.wait([document.checking])
            if document is self.documents.get(uri):
                return None if document.checking.cancelled() else document.checking.result()
        return None

    async def _check(self, uri: str, pause: float) -> Model | None:
        await asyncio.sleep(pause)
        source, version = self.source(uri), self.workspace.get_text_document(uri).version
        try:
            analysis = await asyncio.wrap_future(self.compiler.submit(analyse, source.text, Path(source.file)))
        except Exception as error:  # silence would pass for a model with no fault
            message = f"this is a bug in allocdsl, and the model is not checked: {type(error).__name__}: {error}"
            analysis = Analysis([Finding("error", message, (0, 0), (0, 0))], None)
        self.documents[uri].known = analysis.model or self.documents[uri].known
        diagnostics = [
            types.Diagnostic(self.span(source, start, end), text, _SEVERITY[level], source="allocdsl")
            for level, text, start, end in analysis.findings
        ]
        self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, diagnostics, version))
        return analysis.model


server = Server()


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
def _opened(params: types.DidOpenTextDocumentParams) -> None:
    server.check(params.text_document.uri)


@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
def _changed(params: types.DidChangeTextDocumentParams) -> None:
    server.check(params.text_document.uri, _PAUSE)


@server.feature(types.TEXT_DOCUMENT_DID_SAVE)
def _saved(params: types.DidSaveTextDocumentParams) -> None:
    server.check(params.text_document.uri)  # its tables may have changed


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def _closed(params: types.DidCloseTextDocumentParams) -> None:
    if document := server.documents.pop(params.text_document.uri, None):
        document.checking.cancel()
    server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(params.text_document.uri, []))


@server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=["."]))
async def _completion(params: types.CompletionParams) -> list[types.CompletionItem]:
    uri = params.text_document.uri
    document = server.documents.get(uri)
    model = (document.known if document else None) or await server.checked(uri)
    source = server.source(uri)
    at = server.workspace.position_codec.position_from_client_units(source.text.split("\n"), params.position)
    start, found = complete(source.text, at.line, at.character, model)
    rest = source.text.split("\n")[at.line][start:]
    closed = rest[:1] == '"' and at.character > start and rest[at.character - start :][:1] == '"'  # by the editor
    span = server.span(source, (at.line, start), (at.line, at.character + closed))
    return [
        types.CompletionItem(
            text,
            kind=_KINDS[kind],
            detail=detail or None,
            filter_text=rest[:1] * rest.startswith('"') + text.strip('"'),
            text_edit=types.TextEdit(span, text),
        )
        for text, kind, detail in found
    ]


@server.feature(types.TEXT_DOCUMENT_HOVER)
async def _hover(params: types.HoverParams) -> types.Hover | None:
    if (model := await server.checked(params.text_document.uri)) is None:
        return None
    source = server.source(params.text_document.uri)
    stretch = statement_at(source, params.position.line + 1)
    if stretch is None or not (text := in_plain_words(model, source.place(*stretch).line)):
        return None
    content = types.MarkupContent(types.MarkupKind.PlainText, text)  # a name is never markup
    return types.Hover(content, server.span(source, *(position(source, end) for end in stretch)))


@server.feature(types.TEXT_DOCUMENT_FORMATTING)
def _formatting(params: types.DocumentFormattingParams) -> list[types.TextEdit]:
    source = server.source(params.text_document.uri)
    text = server.workspace.get_text_document(params.text_document.uri).source
    try:
        tidy = formatted(text, source.file)
    except AllocError:  # its errors are shown already
        return []
    whole = types.Range(types.Position(0, 0), types.Position(source.text.count("\n") + 1, 0))
    return [] if tidy == text else [types.TextEdit(whole, tidy)]


def serve() -> None:
    """Talk on private copies of the standard streams, which no library can then print to or wait on."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(sys.stderr.fileno(), 1)
    server.start_io(requests, replies)
