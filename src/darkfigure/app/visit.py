"""What one open page owns: a private folder, worker processes, and the jobs that they run.

All of it goes when the page is closed. The browser's side of the messages is in static/app.js.
"""

import asyncio
import re
import shutil
import tempfile
from collections.abc import Callable, Coroutine, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from shiny import Session, reactive, render
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response

from darkfigure import InputError
from darkfigure.app import tasks
from darkfigure.app.analyses import Source
from darkfigure.app.controls import Form
from darkfigure.app.guard import MAX_UPLOAD_BYTES, TOO_LARGE
from darkfigure.app.views import legible
from darkfigure.app.workers import Problem, Stage, Worker

__all__ = ["Job", "Visit"]

_WARM_UPS = {"estimating": tasks.warm_up_estimating, "drawing": tasks.warm_up_drawing}
_UNFIT_FOR_A_NAME = re.compile(r'[\\/:*?"<>|\x00-\x1f\x7f\ud800-\udfff]')
_LONGEST_NAME = 200


class Visit:
    """One visitor's share of the server, inside the private folder `root`."""

    def __init__(self, session: Session, root: Path) -> None:
        self._session, self._root = session, root
        self._folder = Path(tempfile.mkdtemp(prefix="visit-", dir=root))
        self._workers: dict[str, Worker] = {}
        self._jobs: dict[str, Job] = {}
        self._running: set[asyncio.Task[None]] = set()
        self._downloads: list[Path] = []
        self._download_address = session.dynamic_route("file", self._download)
        session.on_ended(self._end)
        for name in _WARM_UPS:
            self.worker(name).start()
        self.on("cancel")(lambda name: self._jobs[name].cancel())
        self.on("again")(lambda name: self._jobs[name].again())
        self.on("leave")(lambda _: self.spawn(session.close()))

    def on(self, event: str | Form) -> Callable[[Callable[[Any], object]], None]:
        """Call the decorated function with each value of a button, an upload or a form.

        If it raises `InputError`, the message is shown beside the control at fault.
        """
        form = event if isinstance(event, Form) else Form(event)

        def register(handler: Callable[[Any], object]) -> None:
            @reactive.effect
            @reactive.event(self._session.input[form.name])
            def _handle() -> None:
                try:
                    handler(self._session.input[form.name]())
                except InputError as error:
                    self.fault(form, str(error))
                except OSError as error:
                    remedy = "Make room in the folder for temporary files, and try again."
                    self.fault(form, f"The data could not be stored: {error.strerror}. {remedy}")

        return register

    def shows(self, name: str) -> Callable[[Callable[[], Any]], None]:
        """Fill the output `name`, even while its step is hidden: it must never be out of date."""

        def register(view: Callable[[], Any]) -> None:
            self._session.output(id=name, suspend_when_hidden=False)(render.ui(view))

        return register

    def tell(self, action: str, **details: Any) -> None:
        """Have the browser do one of the actions of static/app.js."""
        self.spawn(self._session.send_custom_message("darkfigure", {"action": action, **details}))

    def fault(
        self, form: Form, message: str, *, field: str | None = None, wording: Form | None = None
    ) -> None:
        """Show a message beside a field: by default the one that it names, or else the form.

        Its flags are replaced by the labels of `wording`, which is by default the form.
        """
        text = legible((wording or form).worded(message))
        self.tell("fault", form=form.name, field=field or form.field_named_in(message), text=text)

    def fill(self, form: Form, values: Mapping[str, str]) -> None:
        self.tell("fill", form=form.name, values=dict(values))

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task

    def worker(self, name: str) -> Worker:
        if name not in self._workers:
            self._workers[name] = Worker(self._root, _WARM_UPS.get(name))
        return self._workers[name]

    def job(self, name: str, worker: str, doing: str) -> "Job":
        """Return a job whose progress shows in ``controls.status(name)``.

        Jobs that name the same `worker` take turns.
        """
        self._jobs[name] = Job(self, name, self.worker(worker), doing)
        return self._jobs[name]

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._folder))

    def example(self, name: str) -> Source:
        return Source("example", self.new_folder(), (name,))

    def keep_text(self, kind: str, name: str, text: str) -> Source:
        """Store what was pasted or typed as a file."""
        source = Source(kind, self.new_folder(), (name,))
        source.paths[0].write_bytes(text.encode(errors="replace"))
        return source

    def keep_uploads(self, uploads: Iterable[Mapping[str, Any]]) -> Source:
        """Move uploads into a folder of their own, under the names that the user knows."""
        files = [(_file_name(each["name"]), Path(each["datapath"])) for each in uploads]
        try:
            if not all(path.resolve().is_relative_to(self._root.resolve()) for _, path in files):
                files.clear()
            if not files:
                raise InputError("No file arrived. Choose it again.")
            if sum(path.stat().st_size for _, path in files) > MAX_UPLOAD_BYTES:
                raise InputError(TOO_LARGE)
            if len({name.casefold() for name, _ in files}) < len(files):
                raise InputError("Two of the files have the same name. Rename one of them.")
            folder = self.new_folder()
            for name, path in files:
                path.replace(folder / name)
        finally:
            for _, path in files:
                path.unlink(missing_ok=True)
        return Source("files", folder, tuple(name for name, _ in files))

    def discard(self, source: Source | None) -> None:
        if source:
            shutil.rmtree(source.folder, ignore_errors=True)

    def save(
        self,
        job: "Job",
        task: Callable[[Path], None],
        file_name: str,
        failed: Callable[[Problem], None] | None = None,
    ) -> None:
        """Have `task` write a file, and then hand that to the browser."""
        path = self.new_folder() / file_name
        job.start(
            partial(task, path),
            then=lambda _: self.offer(job, path),
            failed=failed or (lambda problem: job.show("failed", problem.message)),
        )

    def offer(self, job: "Job", path: Path) -> None:
        self._downloads.append(path)
        address = f"{self._download_address}&number={len(self._downloads) - 1}"
        self.tell("download", job=job.name, address=address, name=path.name)

    def _download(self, request: Request) -> Response:
        paths = {str(number): path for number, path in enumerate(self._downloads)}
        path = paths.get(request.query_params.get("number", ""))
        if path is None or not path.is_file():
            return PlainTextResponse("This file is gone. Make it again.", 404)
        return FileResponse(path, filename=path.name, media_type="application/octet-stream")

    def _end(self) -> None:
        for task in self._running - {asyncio.current_task()}:
            task.cancel()
        for worker in self._workers.values():
            worker.close()
        shutil.rmtree(self._folder, ignore_errors=True)


class Job:
    """One piece of background work, which a new start replaces.

    `value` and `problem` are reactive. Both are None until the latest start has ended.
    """

    def __init__(self, visit: Visit, name: str, worker: Worker, doing: str) -> None:
        self.name = name
        self.value: reactive.Value[Any] = reactive.Value(None)
        self.problem: reactive.Value[Problem | None] = reactive.Value(None)
        self._visit, self._worker, self._doing = visit, worker, doing
        self._running: asyncio.Task[None] | None = None
        self._restart: Callable[[], None] | None = None

    def start(
        self,
        task: Callable[[], Any],
        *,
        then: Callable[[Any], None] | None = None,
        failed: Callable[[Problem], None] | None = None,
    ) -> None:
        """Run `task` in the worker, and pass its value to `then` or its problem to `failed`."""
        self.clear()
        self._restart = partial(self.start, task, then=then, failed=failed)
        self.show("running", "Waiting for other work" if self._worker.is_busy else self._doing)
        self._running = self._visit.spawn(self._run(task, then, failed))

    def clear(self) -> None:
        """Stop the work and forget its outcome, which is of data or choices that have changed."""
        self._stop()
        self._restart = None
        self.value.set(None)
        self.problem.set(None)
        self.show("idle")

    def cancel(self) -> None:
        if self._running:
            self._stop()
            self.show("cancelled", "Cancelled.")

    def again(self) -> None:
        if self._restart:
            self._restart()

    def show(self, state: str, text: str = "", done: int = 0, total: int = 0) -> None:
        self._visit.tell("status", job=self.name, state=state, text=text, done=done, total=total)

    def _stop(self) -> None:
        if self._running:
            self._running.cancel()
            self._running = None

    async def _tell(self, stage: Stage) -> None:
        self.show("running", *stage)

    async def _run(
        self,
        task: Callable[[], Any],
        then: Callable[[Any], None] | None,
        failed: Callable[[Problem], None] | None,
    ) -> None:
        outcome = await self._worker.run(task, self._tell)
        async with reactive.lock():
            self._running = None
            self.show("idle")
            with reactive.isolate():
                if isinstance(outcome, Problem):
                    self.problem.set(outcome)
                    if failed:
                        failed(outcome)
                else:
                    self.value.set(outcome)
                    if then:
                        then(outcome)
            # The flush is of every visit, so it must finish even if this one ends.
            await asyncio.shield(reactive.flush())


def _file_name(name: str) -> str:
    """Make a name that is no path, flag or bundled example, on any system."""
    name = _UNFIT_FOR_A_NAME.sub("_", name)
    name = name.encode()[-_LONGEST_NAME:].decode(errors="ignore").lstrip("-~. ").rstrip(". ")
    return name if Path(name).suffix else f"{name or 'data'}.txt"
