// The contract between the store and an engine's driver.
import type * as Effect from "#effect/Effect"
import type * as Stream from "#effect/Stream"
import type { Session } from "../session/state.js"
import type { StoredRecord } from "../session/found.js"

/** A record on its way into a store. */
export interface NewRecord extends StoredRecord {
  /** Milliseconds until `expiresAt`, and at least 1, for stores that expire entries themselves. */
  readonly ttl: number
  /** The user to index it under. */
  readonly userId: string | undefined
  /** What the text encodes, for stores that keep something extra beside it. */
  readonly session: Session
}

/**
 * What an engine implements. Every call is atomic across processes and is given up after `limits.timeout`.
 * Any failure becomes a `SessionStoreError`; a driver must never retry a write whose reply was lost.
 */
export interface Driver {
  /** Gives the record with the `expiresAt` it was written with. It may have expired. */
  readonly get: (id: string) => Effect.Effect<StoredRecord | undefined, unknown>
  /** Writes only if the id is free, and says whether it did. */
  readonly insert: (id: string, record: NewRecord) => Effect.Effect<boolean, unknown>
  /** Writes only if the record exists with the text of `expected`, and says whether it did. */
  readonly replace: (id: string, expected: StoredRecord, record: NewRecord) => Effect.Effect<boolean, unknown>
  /** Deletes the record (given `expected`, only if it has that text), and says whether it did. */
  readonly remove: (id: string, expected?: StoredRecord) => Effect.Effect<boolean, unknown>
  /** Deletes what has expired by `now` in bounded batches, emitting each one's count. Omit it if entries expire. */
  readonly clearExpired?: ((now: number) => Stream.Stream<number, unknown>) | undefined
}

/** A driver that can also find a user's sessions. */
export interface ListingDriver extends Driver {
  /** Emits a user's records, or all records, in bounded batches. Extra ones are harmless: the caller filters. */
  readonly list: (
    userId: string | undefined
  ) => Stream.Stream<ReadonlyArray<readonly [id: string, record: StoredRecord]>, unknown>
}

/** How a store of plain strings holds a record. */
export interface Packing {
  readonly pack: (record: StoredRecord) => string
  /** A file also gives the time it was last written. */
  readonly unpack: (value: string, modifiedAt?: number) => StoredRecord
}

/** Puts `expiresAt` in front of the text. A value without one is not ours, so it neither loads nor is swept. */
export const expiryFirst: Packing = {
  pack: ({ expiresAt, text }) => `${expiresAt}:${text}`,
  unpack: (value) => {
    const cut = value.indexOf(":")
    return { text: value.slice(cut + 1), expiresAt: cut > 0 ? Number(value.slice(0, cut)) : NaN }
  }
}
