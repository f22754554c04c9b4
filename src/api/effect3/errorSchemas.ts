// The session errors as Schemas, for HttpApi and RPC on Effect 3. Effect 4's twin has the same exports.
import * as Schema from "effect/Schema"
import { dataError, interruption, storeError } from "../contract/sentError.js"
import { SessionDataError, SessionInterrupted, SessionStoreError } from "../../session/SessionError.js"

/** `SessionStoreError`. */
export const StoreError = Schema.transform(
  Schema.TaggedStruct("SessionStoreError", {
    reason: Schema.Literal("Timeout", "Unavailable", "Contention")
  }).annotations({ identifier: "SessionStoreError" }),
  Schema.instanceOf(SessionStoreError, { description: "The session store is unavailable." }),
  storeError
)

/** `SessionInterrupted`. */
export const Interrupted = Schema.transform(
  Schema.TaggedStruct("SessionInterrupted", {
    reason: Schema.Literal("Ended", "Taken", "HeadersSent"),
    retryable: Schema.Boolean
  }).annotations({ identifier: "SessionInterrupted" }),
  Schema.instanceOf(SessionInterrupted, { description: "The session moved on without this request." }),
  interruption
)

/** `SessionDataError`. */
export const DataError = Schema.transform(
  Schema.TaggedStruct("SessionDataError", {
    reason: Schema.Literal("Reserved", "Invalid", "TooLarge", "TooDeep", "Unsupported")
  }).annotations({ identifier: "SessionDataError" }),
  Schema.instanceOf(SessionDataError, { description: "The session could not be saved." }),
  dataError
)
