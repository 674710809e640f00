c     Test case TC4. Its equilibria are (sqrt(1 - eps**2), 0, 0, eps).

      subroutine prime_functions(x, n, f, m)
      implicit none
      integer n, m
      double precision x(n), f(m)
      f(1) = 3 - dot_product(x, x) - x(1)
      end

c     The secondary costs follow the m primary ones in f.
      subroutine second_functions(x, n, f, m, total)
      implicit none
      integer n, m, total
      double precision x(n), f(total), shared, disputed
      shared = (x(4) - 1)**2
      disputed = (x(3) - 1)**2 - 1
      f(m + 1) = shared + disputed
     &         + (1 - x(1)) / 5
      f(m + 2) = shared - 4 * disputed
     &         + (1 - x(1))
      end

      subroutine constraints(x, n, c, k)
      implicit none
      integer n, k
      double precision x(n), c(k)
      c(1) = dot_product(x, x) - 1
      end
