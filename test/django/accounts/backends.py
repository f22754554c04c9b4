from django.contrib.auth.backends import ModelBackend


class SocialBackend(ModelBackend):
    """A second path in AUTHENTICATION_BACKENDS over the same users, as allauth adds."""
