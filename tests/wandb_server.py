"""As much of a W&B server as the real client needs for a run, on loopback."""

import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.runs, self.requests = f"http://127.0.0.1:{self.server_port}", {}, 0
        self.takes_rows = True
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def rows(self, run_id):
        return [
            {key: value for key, value in json.loads(line).items() if key[0] != "_"} for line in self.runs[run_id].lines
        ]

    def answer(self, query, variables):
        name = variables.get("name")
        if "upsertBucket" in query:
            name = name or variables["id"]
            run = self.runs.setdefault(
                name, SimpleNamespace(project=variables.get("project"), lines=[], summary={}, exit_code=None)
            )
            project = {"id": "p", "name": run.project, "entity": {"id": "e", "name": "me"}}
            bucket = {"id": name, "name": name, "displayName": name, "config": "{}", "project": project}
            return {"upsertBucket": {"bucket": bucket, "inserted": True}}
        if "createRunFiles" in query:
            return {"createRunFiles": {"runID": variables["run"], "uploadHeaders": [], "files": []}}
        if "RunResumeStatus" in query:
            return {"model": {"id": "p", "name": variables["project"], "bucket": self.status(name)}}
        return {"viewer": {"id": "u", "entity": "me", "username": "me", "flags": "{}", "teams": {"edges": []}}}

    def status(self, name):
        if name not in self.runs:
            return None
        lines = self.runs[name].lines
        history = {
            "historyLineCount": len(lines),
            "historyTail": json.dumps(lines[-1:]),
        }
        history["summaryMetrics"] = json.dumps(self.runs[name].summary)
        rest = {"logLineCount": 0, "eventsLineCount": 0, "eventsTail": "[]", "config": "{}", "wandbConfig": '{"t": 1}'}
        return {"id": name, "name": name, "displayName": name, "tags": [], **history, **rest}

    def stream(self, name, body):
        run = self.runs[name]
        if history := body.get("files", {}).get("wandb-history.jsonl"):
            run.lines[history["offset"] :] = history["content"]
        if summary := body.get("files", {}).get("wandb-summary.json"):
            run.summary = json.loads(summary["content"][-1])
        if body.get("complete"):
            run.exit_code = body["exitcode"]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests += 1
        raw, answer = self.rfile.read(int(self.headers.get("Content-Length", 0))), {}
        raw = gzip.decompress(raw) if self.headers.get("Content-Encoding") == "gzip" else raw
        if self.path.endswith("/graphql"):
            body = json.loads(raw)
            answer = {"data": self.server.answer(body["query"], body.get("variables") or {})}
        elif self.path.endswith("/file_stream"):
            if not self.server.takes_rows:
                self.send_error(503)
                return
            self.server.stream(self.path.split("/")[-2], json.loads(raw))
        content = json.dumps(answer).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass
