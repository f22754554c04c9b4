"""User models as real sites have them. Member is the site's AUTH_USER_MODEL; the others only add tables."""
import uuid

from django.contrib.auth.models import AbstractBaseUser, BaseUserManager, PermissionsMixin
from django.db import models


class Member(AbstractBaseUser, PermissionsMixin):
    uuid = models.UUIDField(primary_key=True, default=uuid.uuid4)
    email = models.EmailField(unique=True)
    is_active = models.BooleanField(default=True)
    is_staff = models.BooleanField(default=False)

    objects = BaseUserManager()
    USERNAME_FIELD = "email"

    class Meta:
        db_table = "people"


class Robot(AbstractBaseUser):
    handle = models.CharField(primary_key=True, max_length=32)
    enabled = models.BooleanField(default=True)
    last_login = None


class Customer(AbstractBaseUser):
    id = models.BigAutoField(primary_key=True)
    username = models.CharField(max_length=32)
