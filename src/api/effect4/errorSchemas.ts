// The session errors as Schemas, for HttpApi and RPC on Effect 4. Effect 3's twin has the same exports.
import * as Schema from "effect/Schema"
import * as SchemaTransformation from "effect/SchemaTransformation"
import { dataError, interruption, storeError } from "../contract/sentError.js"
import { SessionDataError, SessionInterrupted, SessionStoreError } from "../../session/SessionError.js"

/** `SessionStoreError`. */
export const StoreError = Schema.TaggedStruct("SessionStoreError", {
  reason: Schema.Literals(["Timeout", "Unavailable", "Contention"])
})
  .annotate({ identifier: "SessionStoreError" })
  .pipe(Schema.decodeTo(Schema.instanceOf(SessionStoreError), SchemaTransformation.transform(storeError)))

/** `SessionInterrupted`. */
export const Interrupted = Schema.TaggedStruct("SessionInterrupted", {
  reason: Schema.Literals(["Ended", "Taken", "HeadersSent"]),
  retryable: Schema.Boolean
})
  .annotate({ identifier: "SessionInterrupted" })
  .pipe(Schema.decodeTo(Schema.instanceOf(SessionInterrupted), SchemaTransformation.transform(interruption)))

/** `SessionDataError`. */
export const DataError = Schema.TaggedStruct("SessionDataError", {
  reason: Schema.Literals(["Reserved", "Invalid", "TooLarge", "TooDeep", "Unsupported"])
})
  .annotate({ identifier: "SessionDataError" })
  .pipe(Schema.decodeTo(Schema.instanceOf(SessionDataError), SchemaTransformation.transform(dataError)))
