/** A list of hashers, as in Django: the first makes new hashes, and a stored hash goes to the one that recognizes it. */
import * as Effect from "#effect/Effect"
import { badSetting } from "../session/refusals.js"
import { argon2 } from "./argon2.js"
import { bcrypt } from "./bcrypt.js"
import type { Hasher } from "./hasher.js"
import { pbkdf2 } from "./pbkdf2.js"
import { scrypt } from "./scrypt.js"

/** A list with at least one hasher. */
export type Hashers = readonly [Hasher, ...Array<Hasher>]

/** `Unchecked` means that no hash was computed, so the answer came sooner than for a wrong password. */
export type Verdict = "Right" | "Wrong" | "Unchecked"

/** Every built-in hasher, under the call that makes it. */
const builtIn = (): Readonly<Record<string, Hasher>> => ({
  "Password.scrypt()": scrypt(),
  "Password.pbkdf2()": pbkdf2(),
  'Password.pbkdf2({ digest: "sha1" })': pbkdf2({ digest: "sha1" }),
  "Password.argon2()": argon2(),
  "Password.bcrypt()": bcrypt()
})

/** A list that makes new hashes with `first`, and checks every built-in kind. */
export const allAfter = (first: Hasher): Hashers => [first, ...Object.values(builtIn())]

/** Gives a user's list back, or throws if it is empty or holds something else. */
export const checkHashers = (hashers: ReadonlyArray<Hasher>): Hashers => {
  const [first, ...rest] = hashers
  if (first === undefined || !hashers.every((hasher) => typeof hasher?.recognizes === "function")) {
    throw badSetting("hashers", "must be a list of one or more hashers, such as [Password.scrypt()].")
  }
  return [first, ...rest]
}

const cureFor = (stored: string): string => {
  const [call] = Object.entries(builtIn()).find(([, hasher]) => hasher.recognizes(stored)) ?? []
  if (call !== undefined) return `Add ${call} to hashers.`
  // Only well-known names are repeated, since a column that holds no hash may hold the password itself.
  const kind = /^(md5|sha1|crypt|unsalted_md5|unsalted_sha1)(?=\$)/.exec(stored)?.[0] ?? "its kind"
  return `Write a Password.Hasher for ${kind} and add it to hashers, or reset that password.`
}

const unchecked = (reason: string): Effect.Effect<Verdict> =>
  Effect.as(Effect.logWarning(`A password could not be checked, and counts as wrong: ${reason}`), "Unchecked")

/** Checks a password, and logs the cure when the stored hash cannot be checked. */
export const check = (hashers: Hashers, password: string, stored: string): Effect.Effect<Verdict> => {
  // Django marks a user who has no password with "!".
  if (stored === "" || stored.startsWith("!")) return Effect.succeed("Unchecked")
  const hasher = hashers.find((hasher) => hasher.recognizes(stored))
  if (hasher === undefined) return unchecked(`no hasher recognizes the stored hash. ${cureFor(stored)}`)
  return Effect.matchEffect(hasher.verify(password, stored), {
    onSuccess: (matches) => Effect.succeed<Verdict>(matches ? "Right" : "Wrong"),
    onFailure: (error) => unchecked(error.message)
  })
}

/** Makes a new hash. A missing package is a fault in the set-up, so it is a defect. */
export const make = ([first]: Hashers, password: string): Effect.Effect<string> => Effect.orDie(first.hash(password))

/** Whether a stored hash falls short of those that the list makes. */
export const isOutdated = ([first]: Hashers, stored: string): boolean =>
  !first.recognizes(stored) || first.isOutdated(stored)
