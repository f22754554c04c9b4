import * as Effect from "#effect/Effect"
import type * as Stream from "#effect/Stream"
import { SessionDataError, type SessionError, type SessionStoreError } from "../session/SessionError.js"
import type { Format, Opened } from "../format/format.js"
import type { Stored } from "../session/state.js"
import type { SessionData } from "../session/value.js"
import type { Driver, ListingDriver } from "./driver.js"

/** Data with the times it is to be saved under. */
export interface Draft {
  readonly data: SessionData
  readonly savedAt: number
  readonly expiresAt: number
}

/** Decoded sessions by key: what the commit logic sees of any engine. */
export interface Records {
  readonly format: Format
  /** What keeps the records, for the command's `check`, which samples them unopened. Cookies have none. */
  readonly driver: Driver | ListingDriver | undefined
  /** Set when the key is the record itself, to the number of cookies it may fill. */
  readonly inCookies: number | undefined
  /** Tests for text that is worth looking up. */
  readonly accepts: (key: string) => boolean
  /** The record may have expired. */
  readonly get: (key: string) => Effect.Effect<Stored | undefined, SessionStoreError>
  /** Writes under a new key, or gives `undefined` if the one drawn is taken. */
  readonly insert: (draft: Draft, from: Stored | undefined) => Effect.Effect<Stored | undefined, SessionError>
  /** Gives `undefined` if the record is no longer `base`. */
  readonly replace: (base: Stored, draft: Draft) => Effect.Effect<Stored | undefined, SessionError>
  /** Deletes the record only if it is still `base`. */
  readonly retire: (base: Stored) => Effect.Effect<boolean, SessionStoreError>
  /** Takes any text that a client sent. */
  readonly remove: (key: string) => Effect.Effect<boolean, SessionStoreError>
  readonly clearExpired: (now: number) => Stream.Stream<number, SessionStoreError>
  readonly index: Index | undefined
}

/** A record found without its key. */
export type Listed = Omit<Stored, "key">

/** Records by user, on the engines that can find them. */
export interface Index {
  /** The live records of one user, or of everyone. */
  readonly list: (userId: string | undefined) => Stream.Stream<Listed, SessionStoreError>
  readonly remove: (listed: Listed) => Effect.Effect<boolean, SessionStoreError>
}

/** Tests whether decoding gave data. */
export const isOpened = (result: Opened | SessionDataError | undefined): result is Opened =>
  result !== undefined && !(result instanceof SessionDataError)

/** Logs why stored text counts as an empty session. */
export const warnUnreadable = (problem: SessionDataError | undefined): Effect.Effect<void> =>
  problem === undefined
    ? Effect.logWarning(
        "Session data has a bad signature and counts as empty. If the secret changed, add the old one to " +
          "SESSION_SECRET_FALLBACKS; otherwise someone has tampered with it."
      ).pipe(Effect.annotateLogs("security", "SuspiciousSession"))
    : Effect.logWarning(
        `Session data counts as empty: ${problem.message} Check that every process has the same serializer and limits.`
      )
