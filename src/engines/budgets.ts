// How the engines share out `limits.timeout`, which is the time that one call to a store may take.
//
// Whatever tries to save a call, such as a second connection or the database behind a cache, must start early enough to
// finish within it. Whatever only cleans up after a call comes later, so that the caller gets the store's own error,
// which names the operation that was late.
import { defaultTimeout } from "../settings/settings.js"

/** Each budget is in milliseconds. */
export interface Budgets {
  /** The whole of a call's time. */
  readonly timeout: number
  /** How long a cache may take. One that hangs must leave the database time to answer. */
  readonly cacheCall: number
  /** How long a node of a Redis Cluster may take to say that it is there. A frozen one must leave time to ask another. */
  readonly redisNode: number
  /** How long a Redis command may go unanswered before its reply is overdue. */
  readonly redisReply: number
  /** How often overdue replies are looked for, and how long one then has before its connection is taken for silent. */
  readonly redisGrace: number
  /** How long a silent connection stays open for that reply. With the two above, it ends just after the timeout. */
  readonly redisDrain: number
  /** How long a socket to Redis may take to open. Its own error says more than the timeout's, so it must come first. */
  readonly redisSocket: number
  /** How long an SQL statement is tried again. It stops in time for the caller to hear the cause of the failures. */
  readonly sqlRetries: number
  /** How long a statement that several callers share may hold its connection. By then they have all given up. */
  readonly sqlBatch: number
  /** How long an SQL statement or a new pool may be silent. Under a second is too ordinary to be worth a new pool. */
  readonly sqlSilence: number
  /** How long a database or a disk may take at start-up. It may have to wake or make a table, and no request waits. */
  readonly startUp: number
}

/** The budgets under a timeout of so many milliseconds. */
export const budgetsOf = (timeout: number): Budgets => ({
  timeout,
  cacheCall: Math.ceil(timeout / 5),
  redisNode: timeout / 4,
  redisReply: timeout * 0.4,
  redisGrace: timeout * 0.1,
  redisDrain: timeout * 0.6,
  redisSocket: Math.ceil(timeout * 0.9),
  sqlRetries: timeout * 0.8,
  sqlBatch: timeout * 2,
  sqlSilence: Math.max(timeout, 1000),
  startUp: Math.max(timeout, defaultTimeout)
})
