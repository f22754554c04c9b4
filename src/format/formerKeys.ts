// Lets a login outlive the secret that its auth hash was made with.
//
// Any request can sign a record again under a new secret, but only one that looks its user up can make the auth hash
// again. Until then the session keeps the keys that the old secrets gave for that hash, encrypted under the new one.
// They sign nothing else, so they open and forge no session.
import { createHash } from "#node"
import { revealed } from "../session/bundled.js"
import { names } from "../session/reserved.js"
import type { SessionData } from "../session/value.js"
import { encryption } from "./encryption.js"
import type { Secrets } from "./signing.js"

/** The salt of Django's session auth hash. */
export const authHashSalt = "django.contrib.auth.models.AbstractBaseUser.get_session_auth_hash"

const salt = "effect-session.former-keys"

const keySize = 32

const maxKeys = 8

/** The HMAC keys that a session has kept, oldest first. */
export const formerKeysIn = (data: SessionData, secrets: Secrets): ReadonlyArray<Buffer> => {
  const sealed = data[names.formerKeys]
  const bytes = typeof sealed === "string" ? encryption(salt, secrets).open(sealed)?.bytes : undefined
  if (bytes === undefined) return []
  return Array.from({ length: bytes.length / keySize }, (_, i) => bytes.subarray(i * keySize, (i + 1) * keySize))
}

/** Adds the fallback secrets' keys to logged-in data that is about to be signed again. */
export const withFormerKeys = (data: SessionData, secrets: Secrets): SessionData => {
  const [, ...fallbacks] = secrets
  if (fallbacks.length === 0 || data[names.authHash] === undefined) return data
  const kept = formerKeysIn(data, secrets)
  const added = fallbacks
    .map((secret) => createHash("sha256").update(authHashSalt).update(revealed(secret)).digest())
    .filter((key) => !kept.some((other) => other.equals(key)))
  const bytes = Buffer.concat([...kept, ...added].slice(0, maxKeys))
  return { ...data, [names.formerKeys]: encryption(salt, secrets).close({ bytes, compressed: false }, 0) }
}
