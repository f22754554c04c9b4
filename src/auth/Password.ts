import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Redacted from "effect/Redacted"
import * as Schema from "#effect/Schema"
import { pbkdf2, scrypt } from "node:crypto"
import { alphanumerics, randomText, safeEqual } from "../format/key.js"
import { reveal } from "../settings/config.js"
import { type Backend, backend as makeBackend } from "./backend.js"

type Text = string | Redacted.Redacted<string>

/** Django's two hashers that `node:crypto` has; Django before 4.0 knows only `pbkdf2_sha256`. */
export type Algorithm = "scrypt" | "pbkdf2_sha256"

// Django 5.2's costs. Stored hashes carry their own, so these can rise.
const prefixes: Readonly<Record<Algorithm, (salt: string) => string>> = {
  scrypt: (salt) => `scrypt$16384$${salt}$8$5`,
  pbkdf2_sha256: (salt) => `pbkdf2_sha256$1000000$${salt}`
}

// A damaged hash must not be able to hold a thread, or the memory, for long.
const maxMemory = 256 * 1024 * 1024
const [maxIterations, maxParallelism] = [20_000_000, 32]

/** Completes `algorithm$parameters` into a whole hash, on the thread pool; `undefined` if it cannot be used. */
const derive = (password: string, prefix: string): Effect.Effect<string | undefined> =>
  Effect.callback((resume) => {
    const done = (error: Error | null, key?: Buffer): void =>
      resume(Effect.succeed(error || !key ? undefined : `${prefix}$${key.toString("base64")}`))
    const [algorithm, cost, salt = "", r, p] = prefix.split("$")
    try {
      if (algorithm === "scrypt" && Number(p) <= maxParallelism) {
        scrypt(password, salt, 64, { N: Number(cost), r: Number(r), p: Number(p), maxmem: maxMemory }, done)
      } else if (algorithm === "pbkdf2_sha256" && Number(cost) <= maxIterations) {
        pbkdf2(password, salt, Number(cost), 32, "sha256", done)
      } else done(null)
    } catch {
      done(null)
    }
  })

/** Hashes a password in Django's format (default: with scrypt). */
export const hash = (password: Text, algorithm: Algorithm = "scrypt"): Effect.Effect<string> =>
  Effect.suspend(() => derive(reveal(password), prefixes[algorithm](randomText(22, alphanumerics)))).pipe(
    Effect.flatMap((made) =>
      made === undefined ? Effect.die(new Error(`${algorithm} failed.`)) : Effect.succeed(made)
    )
  )

const check = (password: Text, stored: string): Effect.Effect<boolean | undefined> =>
  Effect.map(derive(reveal(password), stored.slice(0, stored.lastIndexOf("$"))), (made) =>
    made === undefined ? undefined : safeEqual(made, stored)
  )

/** Checks a password against a `scrypt` or `pbkdf2_sha256` hash; any other matches nothing. */
export const verify = (password: Text, stored: Text): Effect.Effect<boolean> =>
  Effect.map(check(password, reveal(stored)), (matches) => matches === true)

/** How the password backend finds the application's users. */
export interface BackendOptions<User, E, R> {
  readonly findByUsername: (username: string) => Effect.Effect<Option.Option<User>, E, R>
  readonly findById: (id: string) => Effect.Effect<Option.Option<User>, E, R>
  readonly passwordHash: (user: User) => Text
  /** Inactive users cannot log in and do not stay logged in. Default: everyone is active. */
  readonly isActive?: ((user: User) => boolean) | undefined
  /** What your hashes use, so that an unknown user costs the same work. Default: `scrypt`. */
  readonly algorithm?: Algorithm | undefined
  /** Default: `password`. */
  readonly name?: string | undefined
}

const Credentials = Schema.Struct({
  username: Schema.String,
  password: Schema.declare(
    (value): value is Text => typeof (Redacted.isRedacted(value) ? Redacted.value(value) : value) === "string"
  )
})

/** A backend for `{ username, password }`. */
export const backend = <User, E = never, R = never>(options: BackendOptions<User, E, R>): Backend<User, E, R> => {
  const ifActive = (found: Option.Option<User>): Option.Option<User> =>
    Option.filter(found, (user) => options.isActive?.(user) ?? true)
  const checked = makeBackend({
    name: options.name ?? "password",
    credentials: Credentials,
    authenticate: ({ password, username }) =>
      Effect.gen(function* () {
        // PostgreSQL fails on NUL, which would pass for an outage.
        const user = username.includes("\0") ? Option.none() : yield* options.findByUsername(username)
        const matches = Option.isSome(user)
          ? yield* check(password, reveal(options.passwordHash(user.value)))
          : undefined
        // So that the time taken does not tell which users exist.
        if (matches === undefined) yield* hash(password, options.algorithm)
        return matches ? ifActive(user) : Option.none()
      }),
    getUser: (id) => Effect.map(options.findById(id), ifActive)
  })
  return { ...checked, passwordHash: options.passwordHash }
}
