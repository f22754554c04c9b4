import { SessionHost } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { data, redirect } from "react-router"

const error = (status: number, text: string) => data(text, { status })
export const sessions = SessionHost.make("app", StoreUrl.layer(), { redirect, error })
