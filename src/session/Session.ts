/**
 * A session as an immutable value, and the pure transitions on it. Each function gives a new session that remembers
 * what was done, so that a save can do it again on whatever another request stored meanwhile.
 *
 * In a handler, use `CurrentSession`, which applies these to the request's session. From this module you mostly need
 * `field`.
 */
import * as DateTime from "#effect/DateTime"
import type * as Duration from "#effect/Duration"
import * as Option from "#effect/Option"
import type * as Schema from "#effect/Schema"
import { dual, identity } from "effect/Function"
import { SessionInterrupted } from "./SessionError.js"
import { type Interval, timeBetween, toMillis } from "./duration.js"
import { badSetting } from "./refusals.js"
import {
  expiryOf,
  encodeExpiry,
  encodeOverride,
  endsWithBrowser,
  instantOf,
  mistakeIn,
  type Expiry,
  type Policy
} from "./expiry.js"
import {
  checkWritable,
  entriesOf,
  type Field,
  makeField,
  type Name,
  readField,
  setField,
  toField,
  updated,
  updateField,
  writable,
  writeField
} from "./field.js"
import { copy } from "./copy.js"
import { isReserved, names } from "./reserved.js"
import { dataOf, flushed, hasData, type Session, stateOf, valueOf, withTransitions } from "./state.js"
import { type Change, write } from "./transition.js"
import { type NamedValues, same } from "./value.js"

export type { Interval } from "./duration.js"
export type { Expiry, Policy } from "./expiry.js"
export type { Field, Name } from "./field.js"
export { empty, isSession, type Saved, type Session, type Status } from "./state.js"
export type { NamedValues, SessionData } from "./value.js"

/** What any field may be given. */
export interface FieldOptions {
  /**
   * The value counts as missing this long after it was set, whatever becomes of the session. An `update` does not
   * restart the time. Default: it lasts as long as the session.
   */
  readonly expiresAfter?: Interval | undefined
}

/**
 * Declares a typed field, whose value is stored in the Schema's encoded form. With a `default`, reading it gives the
 * value itself, and otherwise an `Option`.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { Session } from "effect-session"
 *
 * export const Cart = Session.field("cart", Schema.Array(Schema.String), { default: () => [] })
 * export const Code = Session.field("code", Schema.String, { expiresAfter: "10 minutes" })
 * ```
 */
export const field: {
  // With `NoInfer` round the whole object, `A` is settled before a default of `"light"` could be taken for any string.
  <A, I>(
    name: string,
    schema: Schema.Codec<A, I>,
    options: NoInfer<FieldOptions & { readonly default: () => A }>
  ): Field<A, A>
  <A, I>(name: string, schema: Schema.Codec<A, I>, options?: FieldOptions & { readonly default?: never }): Field<A>
} = <A, I>(
  name: string,
  schema: Schema.Codec<A, I>,
  options: FieldOptions & { readonly default?: () => A } = {}
): never => {
  checkWritable(name)
  const lifetime = toMillis(options.expiresAfter)
  if (options.expiresAfter !== undefined && !(lifetime !== undefined && lifetime > 0)) {
    throw badSetting(`expiresAfter of the field "${name}"`, 'must be a duration above zero, such as "10 minutes".')
  }
  const orDefault = options.default === undefined ? identity : Option.getOrElse(options.default)
  // The overloads say which of the two types this is.
  return { ...makeField<A, I, unknown>(name, schema, orDefault), lifetime } as never
}

/** Reads a value; one that no longer fits its field counts as missing. */
export const get: {
  <A = unknown, R = Option.Option<A>>(name: Name<A, R>): (self: Session) => NoInfer<R>
  <A = unknown, R = Option.Option<A>>(self: Session, name: Name<A, R>): NoInfer<R>
} = dual(2, <A, R>(self: Session, name: Name<A, R>): R => {
  const field = toField(name)
  return field.orDefault(readField(field, valueOf(self, field.name)))
})

/** Tests whether anything is stored under a name. */
export const has: {
  <A, R>(name: Name<A, R>): (self: Session) => boolean
  <A, R>(self: Session, name: Name<A, R>): boolean
} = dual(2, (self: Session, name: Name): boolean => Option.isSome(valueOf(self, toField(name).name)))

/** Lists the application's names, leaving out reserved ones. */
export const keys = (self: Session): ReadonlyArray<string> =>
  Object.keys(dataOf(self)).filter((name) => !isReserved(name))

/** Lists the application's names with their stored values. */
export const entries = (self: Session): ReadonlyArray<readonly [string, unknown]> =>
  keys(self).map((name) => [name, copy(dataOf(self)[name], [name])])

/** Lists the application's stored values. */
export const values = (self: Session): ReadonlyArray<unknown> => entries(self).map(([, value]) => value)

/** Tests for a session with no key and no data. */
export const isEmpty = (self: Session): boolean => self.key === undefined && !hasData(self)

/** Stores a value, throwing a `SessionDataError` for a reserved name or a value that does not fit its field. */
export const set: {
  <A, R>(name: Name<A, R>, value: NoInfer<A>): (self: Session) => Session
  <A, R>(self: Session, name: Name<A, R>, value: NoInfer<A>): Session
} = dual(3, (self: Session, name: Name, value: unknown): Session => {
  const field = writable(name)
  const { stored } = writeField(field, value)
  return withTransitions(self, [setField(field, () => stored)])
})

/** Computes a value from the current one; `f` must be pure, since it runs again if another request saves first. */
export const update: {
  <A = unknown, R = Option.Option<A>>(name: Name<A, R>, f: NoInfer<(current: R) => A>): (self: Session) => Session
  <A = unknown, R = Option.Option<A>>(self: Session, name: Name<A, R>, f: NoInfer<(current: R) => A>): Session
} = dual(3, <A, R>(self: Session, name: Name<A, R>, f: (current: R) => A): Session => updated(self, name, f)[1])

/** Stores a value unless there is one already. */
export const setDefault: {
  <A, R>(name: Name<A, R>, value: NoInfer<A>): (self: Session) => Session
  <A, R>(self: Session, name: Name<A, R>, value: NoInfer<A>): Session
} = dual(3, (self: Session, name: Name, value: unknown): Session => {
  const field = writable(name)
  const present = (stored: Option.Option<unknown>): boolean => Option.isSome(readField(field, stored))
  if (present(valueOf(self, field.name))) return self
  const fallback = writeField(field, value).stored
  return withTransitions(self, [updateField(field, (stored) => (present(stored) ? stored : fallback))])
})

/** Stores several values by name. */
export const merge: {
  (data: NamedValues): (self: Session) => Session
  (self: Session, data: NamedValues): Session
} = dual(2, (self: Session, data: NamedValues): Session =>
  withTransitions(
    self,
    entriesOf(data).map(([name, value]) => write(name, writeField(writable(name), value).stored))
  )
)

// A session whose key has moved looks empty, though the name may be there under the new key. So a removal counts as a
// write, and is refused, where doing nothing would pass for a success.
const removeMissing = (self: Session): Session => (stateOf(self).base?._tag === "Moved" ? markModified(self) : self)

/** Removes a name, if it is there. */
export const remove: {
  <A, R>(name: Name<A, R>): (self: Session) => Session
  <A, R>(self: Session, name: Name<A, R>): Session
} = dual(2, (self: Session, name: Name): Session => {
  const field = writable(name)
  return has(self, field) ? withTransitions(self, [write(field.name, Option.none())]) : removeMissing(self)
})

const extract = (onChanged: Change): typeof pop =>
  dual(2, <A, R>(self: Session, name: Name<A, R>): readonly [R, Session] => {
    const field = writable(name)
    const seen = valueOf(self, field.name)
    const value = readField(field, seen)
    // A value that does not fit is left for the release that understands it.
    if (Option.isNone(value)) return [field.orDefault(value), removeMissing(self)]
    const removeSeen: Change = (stored) => (same(stored, seen) ? Option.none() : onChanged(stored))
    return [field.orDefault(value), withTransitions(self, [{ _tag: "Write", name: field.name, change: removeSeen }])]
  })

/** Reads a value and removes it; a different value that another request saves meanwhile is kept. */
export const pop: {
  <A = unknown, R = Option.Option<A>>(name: Name<A, R>): (self: Session) => readonly [NoInfer<R>, Session]
  <A = unknown, R = Option.Option<A>>(self: Session, name: Name<A, R>): readonly [NoInfer<R>, Session]
} = extract(identity)

/** Pops strictly: saving fails with `SessionInterrupted` if another request took or changed the value first. */
export const take: typeof pop = extract(() => {
  throw new SessionInterrupted({ reason: "Taken" })
})

/** Removes all data, including the login, and keeps the key. */
export const clear = (self: Session): Session => {
  // A record that we cannot read is never written over, but other nodes must stop finding its login.
  const unreadable = stateOf(self).base?._tag === "Unreadable"
  return unreadable || self.status === "Flushed" ? flushed(self) : withTransitions(self, [{ _tag: "Clear" }])
}

/** Ends the session; anything written afterwards starts a new one. */
export const flush = (self: Session): Session => flushed(self)

/** Moves the data to a new key at the next save. */
export const cycleKey = (self: Session): Session => withTransitions(self, [{ _tag: "CycleKey" }])

/** Has the session saved, and so extended, without changing its data. */
export const markModified = (self: Session): Session => withTransitions(self, [{ _tag: "Mark" }])

/** Stores a test value that a later request finds only if the browser keeps cookies. */
export const setTestCookie = (self: Session): Session => set(self, "testcookie", "worked")

/** Looks for the value from `setTestCookie`. */
export const testCookieWorked = (self: Session): boolean => dataOf(self)["testcookie"] === "worked"

/** Removes the value from `setTestCookie`. */
export const deleteTestCookie = (self: Session): Session => remove(self, "testcookie")

/** Gives the session its own expiry; a bare number is seconds, and 0 is the browser closing. */
export const setExpiry: {
  (expiry: Expiry): (self: Session) => Session
  (self: Session, expiry: Expiry): Session
} = dual(2, (self: Session, expiry: Expiry): Session => {
  const stored = Option.fromNullishOr(encodeExpiry(expiry))
  return withTransitions(self, [{ ...write(names.expiry, stored), warning: () => mistakeIn(expiry) }])
})

/** The save that `expiryDate` and `expiryAge` reckon from. */
export interface ExpiryOptions {
  /** When the session is saved. */
  readonly modification: Date | DateTime.DateTime
  /** Default: the session's own. */
  readonly expiry?: Expiry | undefined
}

/** When the session expires if it is saved at `modification`. */
export const expiryDate: {
  (policy: Policy, options: ExpiryOptions): (self: Session) => DateTime.Utc
  (self: Session, policy: Policy, options: ExpiryOptions): DateTime.Utc
} = dual(3, (self: Session, policy: Policy, { expiry, modification }: ExpiryOptions): DateTime.Utc =>
  DateTime.makeUnsafe(expiryOf(dataOf(self), policy, instantOf(modification), encodeOverride(expiry)))
)

/** How long the session lives if it is saved at `modification`. */
export const expiryAge: {
  (policy: Policy, options: ExpiryOptions): (self: Session) => Duration.Duration
  (self: Session, policy: Policy, options: ExpiryOptions): Duration.Duration
} = dual(3, (self: Session, policy: Policy, options: ExpiryOptions): Duration.Duration =>
  timeBetween(instantOf(options.modification), DateTime.toEpochMillis(expiryDate(self, policy, options)))
)

/** Whether the session's cookie ends with the browser. */
export const expiresAtBrowserClose: {
  (policy: Policy): (self: Session) => boolean
  (self: Session, policy: Policy): boolean
} = dual(2, (self: Session, policy: Policy): boolean => endsWithBrowser(dataOf(self), policy))
