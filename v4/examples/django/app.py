"""A whole Django site in one file, with Django's default sessions. main.ts starts it."""
import os, sys

from django.conf import settings
from django.core.management import execute_from_command_line
from django.http import HttpResponse
from django.urls import path

settings.configure(
    SECRET_KEY=os.environ["SESSION_SECRET"],
    ROOT_URLCONF=__name__,
    ALLOWED_HOSTS=["127.0.0.1", "localhost"],
    USE_TZ=True,
    INSTALLED_APPS=["django.contrib.sessions"],
    MIDDLEWARE=["django.contrib.sessions.middleware.SessionMiddleware"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": os.environ["DATABASE"]}},
)


def count(request):
    request.session["visits"] = request.session.get("visits", 0) + 1
    return HttpResponse(f"Django counts visit {request.session['visits']}\n", content_type="text/plain")


urlpatterns = [path("", count)]
execute_from_command_line(sys.argv)
