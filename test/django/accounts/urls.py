"""The admin, a form behind Django's CSRF check, and one URL that runs a posted step for the tests."""
import json

from django.contrib import admin, auth
from django.contrib.auth.models import Group, Permission
from django.contrib.auth.tokens import default_token_generator
from django.http import JsonResponse
from django.middleware import csrf
from django.urls import path
from django.views.decorators.csrf import csrf_exempt

from .models import Customer, Member, Robot


def member(email):
    return Member.objects.get(email=email)


def sign_up(request, email, password, fields={}):
    user = Member(email=email, **fields)
    user.set_password(password)
    user.save()
    return str(user.pk)


def set_password(request, email, password):
    user = member(email)
    user.set_password(password)
    user.save()


def grant(request, email, own, through_group):
    user = member(email)
    group = Group.objects.create(name=email)
    group.permissions.set(Permission.objects.filter(codename__in=through_group))
    user.groups.add(group)
    user.user_permissions.set(Permission.objects.filter(codename__in=own))


def add_others(request):
    Robot.objects.create(handle="0123456789abcdef0123456789abcdef")
    Robot.objects.create(handle="off", enabled=False)
    Customer.objects.create(id=2**63 - 1, username="last")
    Customer.objects.create(id=2**63 - 2, username="last but one")


STEPS = {
    "sign_up": sign_up,
    "set_password": set_password,
    "grant": grant,
    "add_others": add_others,
    "login": lambda request, name, password: auth.login(request, auth.authenticate(username=name, password=password)),
    "social_login": lambda request, email: auth.login(request, member(email), "accounts.backends.SocialBackend"),
    "user": lambda request: request.user.get_username() or None,
    "stored_hash": lambda request, email: member(email).password,
    "last_login": lambda request, email: member(email).last_login and member(email).last_login.timestamp(),
    "reset_token": lambda request, email: default_token_generator.make_token(member(email)),
    "reset_token_works": lambda request, email, token: default_token_generator.check_token(member(email), token),
    "has_perms": lambda request, email, names: [member(email).has_perm(name) for name in names],
}


@csrf_exempt
def step(request):
    name, *args = json.loads(request.body)
    return JsonResponse(STEPS[name](request, *args), safe=False)


def form(request):
    return JsonResponse(csrf.get_token(request), safe=False)


urlpatterns = [path("admin/", admin.site.urls), path("step", step), path("form", form)]
