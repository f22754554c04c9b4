"""Django's side of hashers.test.ts. Hashes a password with each of Django's hashers, and judges the hashes it is given."""
import json, sys

import argon2
from django.conf import settings

NAMES = ["PBKDF2", "PBKDF2SHA1", "Argon2", "BCryptSHA256", "BCrypt"]
settings.configure(PASSWORD_HASHERS=[f"django.contrib.auth.hashers.{name}PasswordHasher" for name in NAMES])

from django.contrib.auth import hashers


def password_for(algorithm):
    """Plain bcrypt uses 72 bytes. Python's package once cut a password there itself, and from version 5 has us do it."""
    return sys.argv[2].encode()[:72].decode() if algorithm == "bcrypt" else sys.argv[2]


if sys.argv[1] == "make":
    made = {name: hashers.make_password(password_for(name), hasher=name) for name in hashers.get_hashers_by_algorithm()}
    costs = {"iterations": hashers.get_hasher().iterations, "hashLength": argon2.DEFAULT_HASH_LENGTH}
    print(json.dumps({"made": made, **costs}))
else:
    judge = lambda stored: {
        "matches": hashers.check_password(password_for(stored.split("$")[0]), stored),
        "kept": not hashers.identify_hasher(stored).must_update(stored),
    }
    print(json.dumps([judge(stored) for stored in sys.argv[3:]]))
