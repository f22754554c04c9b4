"use server"

import { redirect } from "next/navigation"
import { sessions } from "../sessions.ts"
import { logIn, logOut } from "../shared/account.ts"

export async function logInAction(form: FormData): Promise<void> {
  redirect(await sessions.run(logIn(Object.fromEntries(form))))
}

export async function logOutAction(form: FormData): Promise<void> {
  redirect(await sessions.run(logOut(Object.fromEntries(form))))
}
