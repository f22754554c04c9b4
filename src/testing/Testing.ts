/**
 * Tools for any test runner. `layer` and `respond` test one handler, and `browser` a visit of several requests.
 * `roundTrip` tests a codec or a field, and `conformance` an engine.
 */
export { type Browser, browser } from "./browser.js"
export { jsonData, richData, roundTrip, type RoundTripOptions } from "./roundTrip.js"
export { type Case, conformance, type ConformanceOptions } from "./conformance/conformance.js"
export { layer, respond } from "./handlers.js"
