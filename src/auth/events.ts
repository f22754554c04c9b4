// What `onEvent` is told.
import type * as Option from "#effect/Option"
import * as Predicate from "#effect/Predicate"

/** Something that happened to a login, for an audit log or a lockout. */
export type Event<User> =
  | { readonly _tag: "LoggedIn"; readonly user: User; readonly backend: string; readonly impersonator?: string }
  | { readonly _tag: "LoggedOut"; readonly user: Option.Option<User> }
  | { readonly _tag: "LoginFailed"; readonly credentials: Readonly<Record<string, string>> }

// A list of what is safe, since no list of what is secret is ever complete.
const identifying = /^(user_?(name|id)?|e?_?mail|login|id|name|phone|tenant)$/i

/** Keeps the credentials that say who tried, among them the backends' `identifiers`, and blanks the rest. */
export const scrub = (
  credentials: unknown,
  identifiers: ReadonlyArray<string | undefined> = []
): Readonly<Record<string, string>> => {
  const shown = (name: string, value: unknown): string => {
    const namesUser = identifying.test(name) || identifiers.includes(name)
    return namesUser && (typeof value === "string" || typeof value === "number") ? String(value) : "<redacted>"
  }
  const fields = Object.entries(Predicate.isObject(credentials) ? credentials : {})
  return Object.fromEntries(fields.map(([name, value]) => [name, shown(name, value)]))
}
