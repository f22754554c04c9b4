import { type ActionFunctionArgs, redirect } from "react-router"
import { logOut } from "../shared/account.ts"
import { sessions } from "./sessions.server.ts"

export const action = async ({ request }: ActionFunctionArgs) =>
  redirect(await sessions.run(logOut(Object.fromEntries(await request.formData()))), 303)
