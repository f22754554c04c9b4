import { error, redirect } from "@sveltejs/kit"
import { SessionHost } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"

export const sessions = SessionHost.make("app", StoreUrl.layer(), { redirect: (to) => redirect(303, to), error })
