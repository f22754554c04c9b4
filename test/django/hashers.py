"""Django's side of hashers.test.ts. Hashes a password with each of Django's hashers, and judges the hashes it is given."""
import json, sys

import argon2
from django.conf import settings

NAMES = ["PBKDF2", "PBKDF2SHA1", "Argon2", "BCryptSHA256", "BCrypt"]
settings.configure(PASSWORD_HASHERS=[f"django.contrib.auth.hashers.{name}PasswordHasher" for name in NAMES])

from django.contrib.auth import hashers

if sys.argv[1] == "make":
    made = {each.algorithm: hashers.make_password(sys.argv[2], hasher=each) for each in hashers.get_hashers()}
    costs = {"iterations": hashers.get_hasher().iterations, "hashLength": argon2.DEFAULT_HASH_LENGTH}
    print(json.dumps({"made": made, **costs}))
else:
    judge = lambda stored: {
        "matches": hashers.check_password(sys.argv[2], stored),
        "kept": not hashers.identify_hasher(stored).must_update(stored),
    }
    print(json.dumps([judge(stored) for stored in sys.argv[3:]]))
