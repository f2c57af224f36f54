Minimize
 obj: +0 used[0] +0 used[1] +0 used[2] +0 used[3] +0 used[4] -18.228364828991815 beta[0]
   -0.9995554325130707 beta[1] -18.383445607332227 beta[2] +3.1332598072590563 beta[3]
   +11.266038124380284 beta[4] + [ +24.097080991048934 beta[0]^2
   -11.451741265608089 beta[0] * beta[1] +13.042665094603109 beta[0] * beta[2]
   -21.42587153791341 beta[0] * beta[3] +4.783128345564777 beta[0] * beta[4]
   +21.42058289007912 beta[1]^2 -25.25657547196692 beta[1] * beta[2]
   +4.502844973099826 beta[1] * beta[3] -9.808327897504807 beta[1] * beta[4]
   +23.036164380911558 beta[2]^2 -2.924825946868772 beta[2] * beta[3]
   -3.593239985818123 beta[2] * beta[4] +20.952183820423755 beta[3]^2
   -16.132644893315625 beta[3] * beta[4] +26.8737960102864 beta[4]^2 ] / 2 +18.12393277534365
Subject To
 c0[0]: -10 used[0] +1 beta[0] <= 0
 c0[1]: -10 used[1] +1 beta[1] <= 0
 c0[2]: -10 used[2] +1 beta[2] <= 0
 c0[3]: -10 used[3] +1 beta[3] <= 0
 c0[4]: -10 used[4] +1 beta[4] <= 0
 c5[0]: +10 used[0] +1 beta[0] >= 0
 c5[1]: +10 used[1] +1 beta[1] >= 0
 c5[2]: +10 used[2] +1 beta[2] >= 0
 c5[3]: +10 used[3] +1 beta[3] >= 0
 c5[4]: +10 used[4] +1 beta[4] >= 0
 c10: +1 used[0] +1 used[1] +1 used[2] +1 used[3] +1 used[4] <= 2
Bounds
 -inf <= beta[0] <= inf
 -inf <= beta[1] <= inf
 -inf <= beta[2] <= inf
 -inf <= beta[3] <= inf
 -inf <= beta[4] <= inf
Binaries
 used[0] used[1] used[2] used[3] used[4]
End
