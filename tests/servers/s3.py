"""serve                   prints `ready URL`, and runs until it is killed
put URL DIR             makes the bucket, and copies a directory's files into it
get URL PREFIX DIR      copies objects out, and makes a file `KEY.incomplete` for each open upload
"""

import logging
import sys
from pathlib import Path

BUCKET, KEY_ID, SECRET = "bucket", "dummy-key-id", "dummy-secret"


def with_faults(app):
    """Refuses other keys than KEY_ID, and misbehaves where a word in the path asks for it."""
    seen = set()

    def serve(request, respond):
        def refuse(status, code):
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond(status, [("Content-Type", "application/xml")])
            # Amazon's errors repeat these too.
            echo = f"{request.get('HTTP_AUTHORIZATION')} {request.get('HTTP_X_AMZ_SECURITY_TOKEN')}"
            return [f"<Error><Code>{code}</Code><Request>{echo}</Request></Error>".encode()]

        method, path, query = (request[name] for name in ["REQUEST_METHOD", "PATH_INFO", "QUERY_STRING"])
        identity = (method, path, query, request.get("HTTP_RANGE"))
        if f"Credential={KEY_ID}/" not in request.get("HTTP_AUTHORIZATION", ""):
            return refuse("403 Forbidden", "InvalidAccessKeyId")
        if "unreadable" in path and method == "GET":
            return refuse("403 Forbidden", "AccessDenied")
        if "uncommittable" in path and "part-00001" in path and method == "POST" and "uploadId" in query:
            return refuse("403 Forbidden", "AccessDenied")
        if "flaky" in path and identity not in seen:
            seen.add(identity)
            return refuse("503 Slow Down", "SlowDown")
        return app(request, respond)

    return serve


def serve():
    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, with_faults(create_backend_app("s3")), threaded=True)
    print(f"ready http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()


def client(url):
    import boto3

    return boto3.client(
        "s3", "us-east-1", endpoint_url=url, aws_access_key_id=KEY_ID, aws_secret_access_key=SECRET
    )


def put(url, source):
    s3 = client(url)
    s3.create_bucket(Bucket=BUCKET)
    for path in Path(source).rglob("*"):
        key = str(path.relative_to(source))
        if path.is_file():
            s3.put_object(Bucket=BUCKET, Key=key, Body=path.read_bytes())
        elif path.name == "marked":
            # As Amazon's console makes a folder.
            s3.put_object(Bucket=BUCKET, Key=f"{key}/")


def get(url, prefix, target):
    def save(key, content):
        path = Path(target, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

    s3 = client(url)
    for page in s3.get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=prefix):
        for entry in page.get("Contents", []):
            save(entry["Key"], s3.get_object(Bucket=BUCKET, Key=entry["Key"])["Body"].read())
    for upload in s3.list_multipart_uploads(Bucket=BUCKET, Prefix=prefix).get("Uploads", []):
        save(upload["Key"] + ".incomplete", b"")


if __name__ == "__main__":
    command = {"serve": serve, "put": put, "get": get}.get(sys.argv[1] if sys.argv[1:] else None)
    sys.exit(command(*sys.argv[2:]) if command else __doc__)
