// Decoded sessions by key: what loading and committing see of any engine.
import type * as Effect from "#effect/Effect"
import type * as Stream from "#effect/Stream"
import { SessionDataError, type SessionError, type SessionStoreError } from "../session/SessionError.js"
import type { Format, Opened } from "../format/format.js"
import type { Found, Place, Stored, Unreadable } from "../session/found.js"
import type { SessionData } from "../session/value.js"
import type { SafeDriver } from "../driver/call.js"

/** How the text of the throttle's records begins. They share a store with sessions, and are none. */
export const countPrefix = "counts="

/** Data with the times it is to be saved under. */
export interface Dated {
  readonly data: SessionData
  readonly savedAt: number
  readonly expiresAt: number
}

/** An engine's records. */
export interface Records {
  readonly format: Format
  /** What keeps the records, for the command's `check`, which samples them unopened. Cookies have none. */
  readonly driver: SafeDriver | undefined
  /** Set when the key is the record itself, to the number of cookies it may fill. */
  readonly inCookies: number | undefined
  /** Whether a rotated key can leave a marker. */
  readonly keepsMarkers: boolean
  /** Tests for text that is worth looking up. */
  readonly accepts: (key: string) => boolean
  /** The record may have expired. */
  readonly get: (key: string) => Effect.Effect<Found | undefined, SessionStoreError>
  /** Gives `undefined` if the key is taken. `from` is the session that this one succeeds. */
  readonly insert: (
    key: string,
    next: Dated,
    from: Stored | undefined
  ) => Effect.Effect<Stored | undefined, SessionError>
  /** Gives `undefined` if the record is no longer `base`. */
  readonly replace: (base: Stored, next: Dated) => Effect.Effect<Stored | undefined, SessionError>
  /** Deletes the record only if it is still `base`. */
  readonly removeIfUnchanged: (base: Place) => Effect.Effect<boolean, SessionStoreError>
  /** Deletes whatever is there. It takes any text that a client sent. */
  readonly remove: (key: string) => Effect.Effect<boolean, SessionStoreError>
  readonly clearExpired: (now: number) => Stream.Stream<number, SessionStoreError>
  readonly index: Index | undefined
}

/** Records by user, on the engines that can find them. */
export interface Index {
  /** Epoch milliseconds, by the clock that stamps the sessions. */
  readonly now: () => number
  /** Set during a move from an engine that cannot list, whose sessions are missing here until they are carried over. */
  readonly isPartial?: true
  /** When a session stops opening, in epoch milliseconds. */
  readonly endOf: (stored: Stored) => number
  /**
   * The unexpired records of one user, or of everyone, and the unreadable ones that may be among them. A record may be
   * past its end for all that, and must still be revoked, or raising the limit again would bring it back.
   */
  readonly list: (userId: string | undefined) => Stream.Stream<Stored | Unreadable, SessionStoreError>
  /** Deletes the record only if it is still as it was listed. */
  readonly removeIfUnchanged: (listed: Place) => Effect.Effect<boolean, SessionStoreError>
  /** Deletes whatever is there now. */
  readonly remove: (listed: Place) => Effect.Effect<boolean, SessionStoreError>
}

/** Tests whether decoding gave data. */
export const isOpened = (result: Opened | SessionDataError | undefined): result is Opened =>
  result !== undefined && !(result instanceof SessionDataError)
