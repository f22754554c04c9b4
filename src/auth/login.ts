import * as Option from "#effect/Option"
import { randomKey, safeEqual } from "../format/key.js"
import { names, userIdOf } from "../session/reserved.js"
import { saltedHmac, type Secrets } from "../format/signing.js"
import { flushed, record, type Session, stateOf, write } from "../session/state.js"
import { lookup, snapshot } from "../session/value.js"

const salt = "django.contrib.auth.models.AbstractBaseUser.get_session_auth_hash"

const signers = new WeakMap<Secrets, ReadonlyArray<(message: string) => string>>()

/** Django's session auth hash of a password hash under one of the secrets (default: the current one). */
export const authHash = (secrets: Secrets, passwordHash: string, position: number = 0): string => {
  if (!signers.has(secrets))
    signers.set(
      secrets,
      secrets.map((secret) => saltedHmac(salt, secret, "hex"))
    )
  return signers.get(secrets)?.[position]?.(passwordHash) ?? ""
}

/** The position of the secret under which a session's auth hash matches, or -1; no password always matches. */
export const matchingSecret = (session: Session, secrets: Secrets, passwordHash: string | undefined): number => {
  if (passwordHash === undefined) return 0
  const stored = stateOf(session).data[names.authHash]
  return typeof stored === "string"
    ? secrets.findIndex((_, position) => safeEqual(stored, authHash(secrets, passwordHash, position)))
    : -1
}

/** What a login records. */
export interface Login {
  readonly userId: string
  readonly backend: string
  readonly hash: string
  readonly now: number
  readonly device: Readonly<Record<string, string>> | undefined
}

let sequence = 0

// Sorts the logins of one millisecond in the order they happened, so a limit never evicts the newer for the older.
const newHandle = (): string => (sequence++ % 36 ** 6).toString(36).padStart(6, "0") + randomKey().slice(0, 18)

/** Logs a session in under a new key; data stays only if it was anonymous or this same user's. */
export const loggedIn = (session: Session, login: Login): Session => {
  const { data } = stateOf(session)
  const previous = userIdOf(data)
  const same = previous === login.userId && safeEqual(String(data[names.authHash]), login.hash)
  return record(previous === undefined || same ? session : flushed(session), [
    { _tag: "Login" },
    write(names.userId, Option.some(login.userId)),
    write(names.backend, Option.some(login.backend)),
    write(names.authHash, Option.some(login.hash)),
    write(names.started, Option.some(login.now)),
    write(names.handle, Option.some(newHandle())),
    write(names.device, Option.fromNullishOr(snapshot(login.device, [names.device]))),
    write(names.csrfToken, Option.none())
  ])
}

/** Ends a session, carrying the named values into a new one. */
export const loggedOut = (session: Session, keep: ReadonlyArray<string>): Session =>
  record(
    flushed(session),
    keep.map((name) => write(name, lookup(stateOf(session).data, name)))
  )

/** Moves a session's auth hash to the current secret, without a new key, which would race with parallel requests. */
export const rehashed = (session: Session, hash: string): Session =>
  record(session, [
    {
      _tag: "Upkeep",
      name: names.authHash,
      change: (stored) =>
        Option.getOrUndefined(stored) === stateOf(session).data[names.authHash] ? Option.some(hash) : stored
    }
  ])
