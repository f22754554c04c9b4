"""The Django side of live.slow.test.ts: one URL that runs the posted steps in a request. Settings come as JSON in argv[1]."""
import collections, datetime, decimal, json, os, sys, time, uuid
from wsgiref.simple_server import WSGIRequestHandler, make_server

import django
from django.conf import settings

options = json.loads(sys.argv[1])
settings.configure(
    ROOT_URLCONF=__name__,
    ALLOWED_HOSTS=["127.0.0.1"],
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes", "django.contrib.sessions"],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
        "django.contrib.messages.middleware.MessageMiddleware",
    ],
    MESSAGE_STORAGE="django.contrib.messages.storage.session.SessionStorage",
    CSRF_USE_SESSIONS=True,
    **options["settings"],
)
# A settings module does this by itself; configure() does not.
os.environ["TZ"] = settings.TIME_ZONE
time.tzset()
django.setup()

from django.contrib import auth, messages
from django.contrib.auth.models import User
from django.core.management import call_command
from django.http import JsonResponse
from django.middleware import csrf
from django.urls import path

ODD = {"big": 2**64 + 1, "whole": 7.0, "nan": float("nan"), "text": "café 😀"}
RICH = {
    "when": datetime.datetime(2024, 7, 1, 12, 0, 0, 123456, datetime.timezone.utc),
    "price": decimal.Decimal("19.990"),
    "id": uuid.UUID(int=7),
    "pair": (1, 2),
    "set": {1},
    "unknown": collections.deque([1]),
}


def change_password(request, password):
    request.user.set_password(password)
    request.user.save()
    auth.update_session_auth_hash(request, request.user)


def token(request):
    made = csrf.get_token(request)
    csrf.CsrfViewMiddleware(run).process_response(request, JsonResponse({}))
    return made


def same_token(request, token):
    request.META["HTTP_X_CSRFTOKEN"] = token
    return csrf.CsrfViewMiddleware(run).process_view(request, run, (), {}) is None


STEPS = {
    "session": lambda request, method, *args: getattr(request.session, method)(*args),
    "repr": lambda request, *names: [repr(request.session.get(name)) for name in names],
    "store_odd": lambda request, rich: request.session.update({**ODD, **(RICH if rich else {})}),
    "sign_up": lambda request, name, password: User.objects.create_user(name, password=password).pk,
    "login": lambda request, name, password: auth.login(request, auth.authenticate(username=name, password=password)),
    "logout": auth.logout,
    "user": lambda request: request.user.username or None,
    "change_password": change_password,
    "add_message": messages.info,
    "messages": lambda request: [str(message) for message in messages.get_messages(request)],
    "token": token,
    "same_token": same_token,
}


def run(request):
    name, *args = json.loads(request.body)
    return JsonResponse(STEPS[name](request, *args), safe=False)


class Quiet(WSGIRequestHandler):
    def log_message(self, *args):
        pass


urlpatterns = [path("", run)]
call_command("migrate", verbosity=0)
from django.core.wsgi import get_wsgi_application

make_server("127.0.0.1", options["port"], get_wsgi_application(), handler_class=Quiet).serve_forever()
