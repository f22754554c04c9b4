"""Makes a site with startproject, adds the accounts app and the settings in argv[1], and serves it for users.slow.test.ts."""
import json, os, shutil, sys
from pathlib import Path
from wsgiref.simple_server import make_server

import django
from django.core.management import call_command

options = json.loads(sys.argv[1])
root = Path(options["directory"])

if not (root / "manage.py").exists():
    # In a process of its own, since startproject configures Django with empty settings.
    django_admin = [sys.executable, "-B", "-m", "django"]
    if os.spawnv(os.P_WAIT, sys.executable, [*django_admin, "startproject", "shop", str(root)]) != 0:
        sys.exit("startproject failed")
    shutil.copytree(Path(__file__).parent / "accounts", root / "accounts")
    (root / "accounts" / "__init__.py").touch()
    changes = {"AUTH_USER_MODEL": "accounts.Member", "ROOT_URLCONF": "accounts.urls", **options["settings"]}
    with open(root / "shop" / "settings.py", "a") as settings:
        print("INSTALLED_APPS += ['accounts']", file=settings)
        for name, value in changes.items():
            print(f"{name} = {value!r}", file=settings)

sys.path.insert(0, str(root))
os.environ["DJANGO_SETTINGS_MODULE"] = "shop.settings"
django.setup()
call_command("makemigrations", "accounts", verbosity=0)
call_command("migrate", verbosity=0)

from shop.wsgi import application

make_server("127.0.0.1", options["port"], application).serve_forever()
